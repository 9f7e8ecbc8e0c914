"""Do the model's population quantiles move along a covariate as the data's own do?

It is the test behind a warning, and under any error law. It corrects nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.dropout import last_responses
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import show
from lqmix_pm.data.units import number_labels
from lqmix_pm.model.extensions.dropout.staying import after_leaving, leaving_of
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses, filled
from lqmix_pm.results.estimate import Estimate

from .complete import complete_observations
from .remedies import remedy
from .shares import p_of_equal_means

_LEVEL = 0.01
_MATTERS = 0.2  # of the response's interquartile range
_MOST_LEVELS, _LEAST_IN_TAIL = 8, 5
_SIMULATED_ROWS = 60_000


class Mismatch(NamedTuple):
    """How the population's quantile of one response compares with the data's along one column."""

    column: str
    response: str
    p: float
    gap: float  # between the model's change and the data's, in interquartile ranges
    finding: str
    advice: str

    @property
    def is_contradicted(self) -> bool:
        return self.p < _LEVEL and self.gap > _MATTERS


def mismatches(result: Estimate, columns: Sequence[str] | None = None) -> list[Mismatch]:
    """Compare along `columns`, or along every covariate, wherever there are rows enough."""
    if result.panel is None:
        return []
    rng, (panel, params) = np.random.default_rng(0), result.world("be checked")
    responses = _Responses(filled(panel, params, rng).data.y, *_simulated(panel, params, rng))
    found = []
    for k in range(len(panel.data.qtl)):
        at = np.flatnonzero(panel.data.response == k)
        # Plain regression describes those who stayed, and under dropout= the simulated units leave.
        if panel.spec.kind != "HOM" and panel.extras.hazard is None:
            at = complete_observations(panel, k)
        for column in panel.coding.covariate_columns(k) if columns is None else columns:
            if column in panel.table:  # or else only a user's offset reads it
                found.append(_compared(panel, responses, at, column))
    return [each for each in found if each is not None]


class _Responses(NamedTuple):
    seen: Floats  # (observation,)
    drawn: Floats  # (panel, observation)
    mass: Floats  # like `drawn`


def _compared(panel: Panel, responses: _Responses, at: Ints, column: str) -> Mismatch | None:
    (y, drawn, mass), k = responses, panel.data.response[at[0]]
    q, name = panel.data.qtl[k], panel.coding.responses[k]
    group, labels = _bins(panel.table[column].iloc[panel.row[at]])
    usable = np.flatnonzero(np.bincount(group) * min(q, 1 - q) >= _LEAST_IN_TAIL)
    if len(usable) < 2:
        return None
    kept = np.isin(group, usable)
    at, group = at[kept], np.searchsorted(usable, group[kept])
    weight, cluster, _ = panel.sampling.take(panel.unit[at])
    own = [at[group == b] for b in range(len(usable))]
    by_row = panel.sampling.weight[panel.unit]
    model = np.array([_quantile(drawn[:, i], q, mass[:, i] * by_row[i]) for i in own])
    seen = np.array([_quantile(y[i], q, by_row[i]) for i in own])
    # An error that all bins share cancels in a contrast.
    residual = y[at] - model[group]
    below = 1.0 * (residual <= _quantile(residual, q, weight))
    p = p_of_equal_means(below, group, weight, cluster, 1 + 1 / len(drawn))
    first, last = sorted([np.argmin(seen - model), np.argmax(seen - model)])
    spread = np.ptp(np.quantile(y[at], [0.25, 0.75])) or np.std(y[at]) or 1.0
    finding = (
        f"From {column} {labels[usable[first]]} to {labels[usable[last]]}, the {q:g}-quantile of "
        f"{name!r} moves by {seen[last] - seen[first]:+.3g} in the data, and by "
        f"{model[last] - model[first]:+.3g} in the model."
    )
    return Mismatch(column, name, p, np.ptp(seen - model) / spread, finding, remedy(panel, column))


def _simulated(panel: Panel, params: Params, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return (panel, observation) responses, with weights that keep those of units that stayed."""
    data, hazard = panel.data, panel.extras.hazard
    count = int(np.clip(_SIMULATED_ROWS // len(data.y), 2 if hazard is None else 20, 100))
    drawn, present = np.empty((count, len(data.y))), np.ones((count, len(data.y)))
    for y, mass in zip(drawn, present, strict=True):
        y[:], classes = draw_responses(panel, params, rng)
        if hazard is not None:
            hazard, kept = hazard.copy(), y if panel.limits is None else y.clip(*panel.limits)
            last = last_responses(kept, data.response, panel.unit, len(data.qtl))
            hazard[1 : 1 + len(last)] = np.nan_to_num(last)
            extras = panel.extras._replace(hazard=hazard)
            mass -= after_leaving(
                leaving_of(params).draw(params, extras, classes, rng)[0], panel.chains
            )
    return drawn, present / present.sum(axis=0).clip(min=1)


def _bins(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each row's level, or for a number with many values its third."""
    codes, levels = number_labels(column)
    if len(levels) <= _MOST_LEVELS or column.dtype.kind not in "if":
        return codes, [show(level) for level in levels]
    group = np.searchsorted(np.quantile(column, [1 / 3, 2 / 3]), column)
    return group, [f"about {column[group == b].median():.3g}" for b in range(group.max() + 1)]


def _quantile(values: Floats, q: float, weight: Floats) -> float:
    return float(np.quantile(values, q, weights=weight, method="inverted_cdf"))
