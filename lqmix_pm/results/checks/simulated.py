"""Compare a statistic of the real panel with those of panels simulated from the fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses

from .verdict import LEVEL

_PANELS = 20


class Comparison(NamedTuple):
    """One entry for each statistic."""

    found: Floats
    expected: Floats
    is_clear: Mask  # whether the two differ significantly, among all the statistics


def against_simulated(
    statistics: Callable[[Panel], Floats], panel: Panel, params: Params, rng: np.random.Generator
) -> Comparison:
    # Simulated panels keep every visit, so neither side may learn from who left.
    panel = replace(panel, extras=panel.extras._replace(dropped_out=None))
    found = statistics(panel)
    simulated = np.array([statistics(simulated_panel(panel, params, rng)) for _ in range(_PANELS)])
    noise = simulated.std(axis=0, ddof=1) * np.sqrt(1 + 1 / _PANELS)
    critical, expected = stdtrit(_PANELS - 1, 1 - LEVEL / 2 / len(found)), simulated.mean(axis=0)
    return Comparison(found, expected, np.abs(found - expected) > critical * noise)


def simulated_panel(panel: Panel, params: Params, rng: np.random.Generator) -> Panel:
    """Return the panel with new responses, censored and rounded as the real ones are."""
    y, response = draw_responses(panel, params, rng)[0], panel.data.response
    if panel.extras.interval is None:
        return panel.exact(y)
    # On the left side's own scale, since not every left side can be undone.
    y, interval = y.copy(), np.zeros((2, len(y)))
    for k in range(len(panel.data.qtl)):
        at = np.flatnonzero(response == k)
        if panel.spec.step(k):
            y[at], interval[:, at] = _in_cells(
                y[at], panel.data.y[at] + panel.extras.interval[:, at]
            )
    if panel.limits is not None:
        beyond = np.array([y <= panel.limits[0], y >= panel.limits[1]])
        y = y.clip(*panel.limits)
        interval = np.where(beyond, [[-np.inf], [np.inf]], interval * ~beyond.any(axis=0))
    drawn = panel.exact(y)
    return replace(
        drawn, extras=drawn.extras._replace(interval=interval if interval.any() else None)
    )


def _in_cells(y: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the middle of each value's cell, and the distances to its ends. The cells are those
    whose `ends` the real responses have, continued outwards at the width of the outermost."""
    edges = np.unique(ends[np.isfinite(ends)])
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9 * np.abs(edges).max()]
    if len(edges) < 2:
        return y, np.zeros((2, len(y)))
    nearest = np.clip(np.searchsorted(edges, y) - 1, 0, len(edges) - 2)
    low, width = edges[nearest], np.diff(edges)[nearest]
    return low + width * (np.floor((y - low) / width) + 0.5), width * [[-0.5], [0.5]]
