"""Spread each observation over its classes and, if it is an interval, over points within that."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.innovations import innovations
from lqmix_pm.model.likelihood import Mixture

_NEGLIGIBLE = 1e-4
_GOLDEN = (np.sqrt(5) - 1) / 2


class Points(NamedTuple):
    """Weighted values that stand for the responses."""

    component: Ints
    state: Ints
    at: Ints  # the observation
    weight: Floats
    residual: Floats  # from the class's location
    beyond: Floats  # from the recorded response


def spread_points(mixture: Mixture, weight: Floats, points: int) -> Points:
    """Give an interval about so many `points` in all. `weight` holds the classes' probabilities.

    A class's points lie at even levels of its law there. Their first level steps on by the golden
    ratio from row to row, so that all levels occur, and no quantile is favoured.
    """
    arrays, params, interval = mixture.arrays, mixture.params, mixture.arrays.extras.interval
    kept = np.flatnonzero(weight > _NEGLIGIBLE)
    cell = kept // weight.shape[2]
    component, at = cell // weight.shape[1], kept - cell * weight.shape[2]
    state = cell - component * weight.shape[1]
    share, residual = weight.take(kept), mixture.residuals().take(kept)
    share /= np.bincount(at, share)[at]
    found = Points(component, state, at, share, residual, np.zeros(len(kept)))
    if interval is None:
        return found

    is_wide = (interval[0] < interval[1])[at]
    exact, wide = (Points(*(each[own] for each in found)) for own in (~is_wide, is_wide))
    counts = np.ceil(points * wide.weight - 1e-9).astype(np.int64)
    row, level = _levels(counts, kept[is_wide] + arrays.data.start)
    ends = wide.residual + interval[:, wide.at]
    classes = mixture.component[wide.component], wide.state, wide.at
    inside = params.law.inside(arrays, params, classes, ends, row, level)
    spread = *(each[row] for each in wide[:3]), (wide.weight / counts)[row], inside
    beyond = inside - wide.residual[row]
    return Points._make(map(np.concatenate, zip(exact, (*spread, beyond), strict=True)))


def innovation_points(mixture: Mixture, law: Flexible, points: int) -> Points:
    """Do the same for serial errors, with their dependence on the last one taken out."""
    arrays, weight = mixture.arrays, mixture.e_step(by_pair=True).smoothed
    kept = np.flatnonzero(weight > _NEGLIGIBLE)
    rows, share = np.unravel_index(kept, weight.shape), weight.take(kept)
    share /= np.bincount(rows[2], share)[rows[2]]
    interval = arrays.extras.interval
    is_wide = (
        np.zeros(len(kept), bool) if interval is None else (interval[0] < interval[1])[rows[2]]
    )
    counts = np.where(is_wide, np.ceil(points * share - 1e-9), 1).astype(np.int64)
    row, level = _levels(counts, kept + arrays.data.start)
    (own, pair, at), residual = (each[row] for each in rows), mixture.residuals()
    found = innovations(law.emissions(arrays, mixture.params, residual), (own, pair, at), level)
    state = pair % residual.shape[1]
    return Points(own, state, at, (share / counts)[row], found, found - residual[own, state, at])


def _levels(counts: Ints, number: Ints) -> tuple[Ints, Floats]:
    """Return the row and the level of each point, for rows of so many points and these numbers."""
    row, phase = np.repeat(np.arange(len(counts)), counts), (0.5 + _GOLDEN * number) % 1
    return row, (np.arange(len(row)) + (phase + counts - np.cumsum(counts))[row]) / counts[row]
