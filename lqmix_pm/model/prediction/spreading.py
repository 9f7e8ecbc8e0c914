"""Spread each observation over its classes and, if it is an interval, over points within that."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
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
    arrays, params, reach = mixture.arrays, mixture.params, mixture.arrays.extras.reach
    kept = np.flatnonzero(weight > _NEGLIGIBLE)
    cell = kept // weight.shape[2]
    component, at = cell // weight.shape[1], kept - cell * weight.shape[2]
    state = cell - component * weight.shape[1]
    share, residual = weight.take(kept), mixture.residuals().take(kept)
    share /= np.bincount(at, share)[at]
    found = Points(component, state, at, share, residual, np.zeros(len(kept)))
    if reach is None:
        return found

    is_wide = (reach[0] < reach[1])[at]
    exact, wide = (Points(*(each[own] for each in found)) for own in (~is_wide, is_wide))
    counts = np.ceil(points * wide.weight - 1e-9).astype(np.int64)
    row = np.repeat(np.arange(len(counts)), counts)
    phase = (0.5 + _GOLDEN * (kept[is_wide] + arrays.data.start)) % 1
    level = (np.arange(len(row)) + (phase + counts - np.cumsum(counts))[row]) / counts[row]
    ends = wide.residual + reach[:, wide.at]
    classes = mixture.component[wide.component], wide.state, wide.at
    inside = params.law.inside(arrays, params, classes, ends, row, level)
    spread = *(each[row] for each in wide[:3]), (wide.weight / counts)[row], inside
    beyond = inside - wide.residual[row]
    return Points._make(map(np.concatenate, zip(exact, (*spread, beyond), strict=True)))
