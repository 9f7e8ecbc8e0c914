"""A one-file HTML report: the summary and every plot that applies."""

import base64
import io
import os
from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.figure import Figure

from ..results.atomic import replacing
from ..results.fit import Fit
from ..results.quantiles import QuantileFits
from ..results.readers import estimate_of
from ..results.selection import Search
from .checks import calibration, criterion, starts
from .classes import components, states, trajectories
from .effects import coefficients
from .errors import errors
from .transitions import transitions
from .units import retention, unit_effects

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

Result = Fit | QuantileFits | Search
Plot = tuple[str, Callable[..., object]]


def report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result's summary and plots to one HTML file that needs no network.

    The plots show individual units' data, unless the fit was saved without its rows.
    """
    if not isinstance(result, Fit | QuantileFits | Search):
        raise TypeError(f"A report needs a fit or a search; got {type(result).__name__}.")
    shown: list[Result] = [result, result.best] if isinstance(result, Search) else [result]
    page = _PAGE.format(
        summaries="\n".join(each.summary()._repr_html_() for each in shown),
        figures="\n".join(_figure(*plot) for each in shown for plot in _plots(each)),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _plots(result: Result) -> Iterator[Plot]:
    if isinstance(result, Search):
        yield "The criterion in each cell", partial(criterion, result)
        return
    fit = next(iter(result.values())) if isinstance(result, QuantileFits) else result
    is_flexible = estimate_of(fit).coding.spec.errors == "flexible"
    has_rows = estimate_of(fit).panel is not None
    if isinstance(result, QuantileFits):
        averages = estimate_of(fit).averages
        for term, is_random in zip(averages.labels, averages.is_random, strict=True):
            if term != "Intercept" or not is_random:
                yield "Effect across quantiles", partial(coefficients, result, term)
    if fit is result or is_flexible:  # whose quantiles share their classes
        choices = (
            ("Component probabilities", components, fit.G > 1),
            ("Moves between states", transitions, fit.m > 1),
            ("Trajectories", trajectories, has_rows and estimate_of(fit).coding.spec.time),
            ("States by unit and time", states, has_rows and fit.m > 1),
            ("Retention", retention, has_rows and estimate_of(fit).coding.dropout),
            ("Residuals and the error law", errors, has_rows and is_flexible),
            ("What the starts reached", starts, len(fit.starts) > 1),
        )
        yield from ((title, partial(plot, fit)) for title, plot, applies in choices if applies)
        coding = estimate_of(fit).coding
        for column in coding.effects if has_rows else ():
            yield "Units' own effects", partial(unit_effects, fit, coding.name_of(column))
    if has_rows:
        yield "Calibration", partial(calibration, result)


def _figure(title: str, draw: Callable[..., object]) -> str:
    figure, image = Figure((6.4, 4.4), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(image, format="png", dpi=130)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'
