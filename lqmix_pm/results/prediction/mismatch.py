"""Do the model's population quantiles move along a covariate as the data's own do?

A contrast takes it on trust that the covariate leaves the classes' shares alone.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.dropout import last_responses
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import show
from lqmix_pm.data.units import number_labels
from lqmix_pm.model.extensions.dropout.staying import draw_leaving
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses, filled
from lqmix_pm.results.estimate import Estimate

_LEVEL = 0.01
_MATTERS = 0.2  # of the response's interquartile range
_MOST_LEVELS, _LEAST_IN_TAIL = 8, 5
_SIMULATED_ROWS = 60_000


def mismatch(result: Estimate, column: str, reader: str = "contrast") -> str | None:
    """Return a warning, or None if the two agree or there are no rows to compare with."""
    if result.panel is None:
        return None
    rng, panel, params = np.random.default_rng(0), result.panel, result.params
    y, (drawn, mass) = filled(panel, params, rng).data.y, _simulated(panel, params, rng)
    for k, q in enumerate(panel.data.qtl):
        at = np.flatnonzero(panel.data.response == k)
        group, names = _bins(panel.table[column].iloc[panel.row[at]])
        usable = np.flatnonzero(np.bincount(group) * min(q, 1 - q) >= _LEAST_IN_TAIL)
        if len(usable) < 2:
            continue
        kept = np.isin(group, usable)
        at, group = at[kept], np.searchsorted(usable, group[kept])
        weight, cluster, _ = panel.sampling.take(panel.unit[at])
        own = [at[group == b] for b in range(len(usable))]
        by_row = panel.sampling.weight[panel.unit]
        model = np.array([_quantile(drawn[:, i], q, mass[:, i] * by_row[i]) for i in own])
        seen = np.array([_quantile(y[i], q, by_row[i]) for i in own])
        # An error that all bins share cancels in a contrast.
        gap = y[at] - model[group]
        below = gap <= _quantile(gap, q, weight)
        p = _equal_shares(below, group, weight, cluster, 1 + 1 / len(drawn))
        first, last = sorted([np.argmin(seen - model), np.argmax(seen - model)])
        if p < _LEVEL and np.ptp(seen - model) > _MATTERS * np.ptp(
            np.quantile(y[at], [0.25, 0.75])
        ):
            return (
                f"This {reader} may be wrong. From {column} {names[usable[first]]} to "
                f"{names[usable[last]]}, the {q:g}-quantile of {panel.coding.responses[k]!r} moves "
                f"by {seen[last] - seen[first]:+.3g} in the data, but by "
                f"{model[last] - model[first]:+.3g} in the model. {_remedy(panel, column)}"
            )
    return None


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
            mass -= draw_leaving(panel.chains, hazard, params, classes, rng)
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


def _equal_shares(
    below: np.ndarray, group: Ints, weight: Floats, cluster: Ints, inflation: float
) -> float:
    """Return the p-value of equal shares in all groups, from a score test clustered by unit."""
    members = group == np.arange(1, group.max() + 1)[:, None]
    centred = members - (members @ weight / weight.sum())[:, None]
    pull = weight * (below - np.average(below, weights=weight))
    scores = np.array([np.bincount(cluster, each * pull) for each in centred])
    total = scores.sum(axis=1)
    return float(chdtrc(len(total), total @ np.linalg.pinv(scores @ scores.T) @ total / inflation))


def _remedy(panel: Panel, column: str) -> str:
    spec, values = panel.spec, number_labels(panel.table[column].iloc[panel.row])[0]
    is_constant = not np.diff(values)[np.diff(panel.unit) == 0].any()
    remedies = []
    if spec.G > 1 and is_constant:
        remedies.append(f'membership="~{column}"')
    elif spec.kind.startswith("TC"):
        remedies.append(f"{column} in random_tc")
    if spec.m > 1:
        remedies.append(f"{column} in initial= and transition=")
    if spec.errors == "ald":
        remedies.append('errors="flexible"')
    remedies.append(f"a curve or an interaction in {column}")
    cause = f"{column} may change how units differ, and not only their level. "
    return cause * (spec.kind != "HOM") + f"Fit again with {', or '.join(remedies)}."
