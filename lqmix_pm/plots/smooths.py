"""What each smooth adds to a quantile, along its covariate."""

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Column
from lqmix_pm.data.formula.smooths import smooth_columns
from lqmix_pm.data.specification import check_choice
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import Quantities
from lqmix_pm.results.inference.terms import smooth_names
from lqmix_pm.results.readers import estimate_of

from .style import GUIDE, Panels, Result, by_level, colour, label, legend, one_or_many, panels

_POINTS = 100


def smooths(
    fits: Result, name: str | None = None, *, level: float = 0.95, ax: Panels | None = None
) -> Panels:
    """Plot each smooth at each quantile, with pointwise bands, or the one that `name` chooses.

    A smooth is centred: its level is in the intercept, and under `by=` in that covariate's effect.
    For whole curves in the response's units, call `curves`.
    """
    results = {q: estimate_of(each) for q, each in by_level(fits).items()}
    first = next(iter(results.values()))
    if not (names := smooth_names(first)):
        raise ValueError('This model has no smooth. Write one in the formula, as in "y ~ s(t)".')
    if name is not None:
        check_choice("name", name, names)
    chosen = [k for k, each in enumerate(names) if name in (None, each)]
    drawn = panels(ax, len(chosen), "smooth")
    for axis, number in zip(drawn, chosen, strict=True):
        response, smooth = first.coding.smooths[number]
        for place, result in enumerate(results.values(), 1):
            table, shade = _along(result, number, level), colour("component", place)
            if "lower" in table:
                axis.fill_between(
                    table.index,
                    table["lower"],
                    table["upper"],
                    color=shade,
                    alpha=0.15,
                    linewidth=0,
                )
            axis.plot(table["estimate"], color=shade, label=f"{result.coding.spec.qtl[response]:g}")
        axis.axhline(0, color=GUIDE, linewidth=0.8, linestyle="--")
        axis.set_title(
            label(names[number]) + ", beside its line" * (0 not in smooth.order), size=10
        )
        axis.set(xlabel=label(smooth.call[2:-1]), ylabel=label(first.coding.responses[response]))
    legend(drawn[-1], title="Quantile")
    return one_or_many(drawn)


def _along(result: Estimate, number: int, level: float) -> pd.DataFrame:
    response, smooth = result.coding.smooths[number]
    encoder = result.coding.covariates[response]
    state: dict = encoder.states[smooth.call]
    x = np.linspace(state["knots"][0], state["knots"][-1], _POINTS)
    basis = np.array(list(smooth_columns(x, state).values()))[smooth.order]
    columns = (Column(response, place, encoder.labels[place]) for place in smooth.positions)
    places = [result.averages.columns.index(column) for column in columns]
    found = result.of_values(lambda values: result.averages.of(values)[..., places] @ basis)
    return Quantities.of(result, *found).table(pd.Index(x), level)
