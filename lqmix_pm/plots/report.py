"""A one-file HTML report: the summary and every plot that applies."""

import base64
import io
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import compress
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from lqmix_pm.results.fit import Fit
from lqmix_pm.results.inference.combinations import Combinations
from lqmix_pm.results.inference.terms import smooth_names
from lqmix_pm.results.levels import Levels
from lqmix_pm.results.prediction.population import By, Population
from lqmix_pm.results.readers import Readers, estimate_of
from lqmix_pm.results.saving.atomic import replacing
from lqmix_pm.results.selection import Search
from lqmix_pm.results.tables.summary import table_summary

from .checks import calibration, starts
from .classes import components, states
from .curves import curves
from .effects import coefficients
from .errors import errors
from .retention import retention
from .searches import criterion, stability
from .smooths import smooths
from .style import Result, by_level
from .trajectories import trajectories
from .transitions import transitions
from .units import cluster_effects, unit_effects

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Quantile mixture report</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #222;
  max-width: 60em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums;
  display: block; overflow-x: auto }}
th, td {{ padding: 0.15em 0.7em; text-align: right; border-bottom: 1px solid #ddd }}
tbody th {{ text-align: left; font-weight: normal; min-width: 9em }}
figure {{ display: inline-block; vertical-align: top; width: 29em;
  max-width: 100%; margin: 1em 0.5em 1em 0 }}
figcaption {{ font-weight: bold }}
img {{ width: 100% }}
</style>
<h1>Quantile mixture report</h1>
{summaries}
{figures}
</html>
"""

Plot = tuple[str, Callable[..., object]]


def report(
    result: Result | Search,
    path: str | os.PathLike[str],
    *,
    lincom: Combinations | None = None,
    curve: str | None = None,
    by: By = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write a result's summary and plots to one HTML file that needs no network.

    The plots show individual units' data, unless the fit was saved without its rows. `lincom` adds
    a table as `Fit.lincom` makes it, and `curve` a centile chart along that covariate, `by` group.
    `tables` adds others under their titles, such as those of `difference` or `time_in_states`.
    """
    if not isinstance(result, Readers | Levels | Search):
        raise TypeError(f"A report needs a fit or a search; got {type(result).__name__}.")
    best: Any = result.best if isinstance(result, Search) else result
    summaries, plots = [best.summary()], list(_plots(best))
    if isinstance(result, Search):
        summaries.insert(0, result.summary())
        plots = [*_search_plots(result), *plots]
    if lincom is not None:
        summaries.append(table_summary("Linear combinations", best.lincom(lincom)))
    summaries += [table_summary(*each) for each in (tables or {}).items()]
    figures = [_figure(*plot) for plot in plots]
    if curve is not None:
        first = estimate_of(next(iter(by_level(best).values())))
        count = len(Population.of(first, None, by, "curve()").keys)
        draw = partial(curves, best, curve, by)
        figures.insert(0, _figure("Quantiles of the population", draw, count))
    page = _PAGE.format(
        summaries="\n".join(each._repr_html_() for each in summaries), figures="\n".join(figures)
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _search_plots(search: Search) -> Iterator[Plot]:
    yield "The criterion in each cell", partial(criterion, search)
    best = estimate_of(search.best)
    for term in compress(best.averages.labels, best.shown):
        if not term.endswith("Intercept"):
            yield "An effect in each cell", partial(stability, search, term)


def _plots(result: Result) -> Iterator[Plot]:
    fit = next(iter(by_level(result).values()))
    coding, averages = estimate_of(fit).coding, estimate_of(fit).averages
    law, has_rows = estimate_of(fit).layout.law, estimate_of(fit).panel is not None
    if isinstance(result, Levels):
        terms = zip(averages.labels, averages.is_random, strict=True)
        for term, is_random in compress(terms, estimate_of(fit).shown):
            if term != "Intercept" or not is_random:
                yield "Effect across quantiles", partial(coefficients, result, term)
    if fit is result or law.serves_all_quantiles:
        choices = (
            ("Component probabilities", components, fit.G > 1),
            ("Moves between states", transitions, fit.m > 1),
            ("Trajectories", trajectories, has_rows and coding.spec.time),
            ("States by unit and time", states, has_rows and fit.m > 1),
            ("Retention", retention, has_rows and coding.dropout),
            ("Residuals and the error law", errors, has_rows and not law.is_working),
            ("What the starts reached", starts, isinstance(fit, Fit) and len(fit.starts) > 1),
        )
        yield from ((title, partial(plot, fit)) for title, plot, applies in choices if applies)  # type: ignore[arg-type]
        for column in coding.effects if has_rows else ():
            yield "Units' own effects", partial(unit_effects, fit, coding.name_of(column))
        for column in coding.cluster_effects if has_rows else ():
            yield "Clusters' own effects", partial(cluster_effects, fit, column.label)
    for name in smooth_names(estimate_of(fit)):
        yield "A smooth", partial(smooths, result, name)
    if has_rows:
        yield "Calibration", partial(calibration, result)


def _figure(title: str, draw: Callable[..., object], count: int = 1) -> str:
    figure = Figure((6.4, 4.4 if count == 1 else 3.2 * count), layout="constrained")
    image = io.BytesIO()
    draw(ax=figure.subplots(count))
    figure.savefig(image, format="png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'
