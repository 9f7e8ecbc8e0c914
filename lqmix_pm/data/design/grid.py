"""Responses on a grid so coarse that a quantile would stick to its ties."""

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel

_COARSE = 0.4  # of the residuals' sd within units
_ON_THE_GRID = 0.03  # of a step, as for thirds that are typed with two decimals


def coarse_steps(panel: Panel) -> tuple[float, ...]:
    """Return each response's step in the units of its column, or zero if it is not coarse."""
    return tuple(_coarse_step(panel, k) for k in range(len(panel.data.qtl)))


def _coarse_step(panel: Panel, response: int) -> float:
    mine, (name, *others) = panel.data.response == response, panel.coding.own_columns[response]
    if others or panel.table[name].dtype.kind not in "iuf":
        return 0.0
    at = np.flatnonzero(mine & ~panel.censored.any(axis=0))
    recorded = panel.table[name].to_numpy(np.float64, na_value=np.nan)[panel.row[at]]
    values, first, counts = np.unique(recorded, return_index=True, return_counts=True)
    if len(np.unique(panel.data.y[mine])) < 3 or len(values) < 2 or not (step := _step(values)):
        return 0.0
    # A step's usual length on the scale of the left side, which may be a logarithm.
    lengths = np.abs(np.gradient(panel.data.y[at[first]], values)) * step
    usual = np.quantile(lengths, 0.5, weights=counts, method="inverted_cdf")
    return step if usual > _COARSE * _sd_within_units(panel, response) > 0 else 0.0


def _step(values: Floats) -> float:
    """Return the spacing of the grid that these sorted values lie on, or zero."""
    span, least = values[-1] - values[0], np.diff(values).min()
    step = span / max(np.round(np.diff(values) / least).sum(), 1)
    places = (values - values[0]) / step
    return float(f"{step:.12g}") if np.abs(places - places.round()).max() < _ON_THE_GRID else 0.0


def _sd_within_units(panel: Panel, response: int) -> float:
    """Return that of the residuals from least squares with a level for each unit."""
    at = np.flatnonzero(panel.data.response == response)
    unit, count = panel.unit[at], np.bincount(panel.unit[at])
    columns = np.vstack(
        [panel.data.design[np.ix_(panel.coding.places(response), at)], panel.data.y[at]]
    )
    sizes = np.linalg.norm(columns, axis=1)
    for column in columns:
        column -= (np.bincount(unit, column) / count.clip(min=1))[unit]
    varies = np.linalg.norm(columns[:-1], axis=1) > 1e-9 * sizes[:-1]
    design, y = columns[:-1][varies].T / sizes[:-1][varies], columns[-1]
    residual = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    free = len(y) - np.count_nonzero(count) - design.shape[1]
    return float(np.sqrt(residual @ residual / free)) if free > 0 else 0.0
