"""Errors with their serial dependence taken out, for stage 2.

Each error is replaced by the law's quantile at its probability given the unit's past. That has the
errors' own law whoever has left, so leaving at random cannot bias a regression on it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.flexible.copula import normal_scores
from lqmix_pm.kernels.flexible.mixture import mixture_at
from lqmix_pm.kernels.flexible.normals import Normals
from lqmix_pm.kernels.flexible.special import ROOT_TWO_PI

from .emissions import Emissions

_FARTHEST_SCORE, _CLOSE = 4.0, 1e-3


def innovations(emissions: Emissions, rows: tuple[Ints, Ints, Ints], level: Floats) -> Floats:
    """Return one for each (class, pair of states, observation) of `rows`.

    For a response that is an interval, even `level`s between 0 and 1 give them their law.
    """
    assert emissions.copula is not None
    (own, pair, at), copula, normals = rows, emissions.copula, emissions.laws.normals
    last, state = np.divmod(pair, copula.low.shape[1])
    centre, sd = (each[own, last, at] for each in copula.given_the_last())
    score = (copula.low[own, state, at] - centre) / sd
    if copula.high is not copula.low:
        high = (copula.high[own, state, at] - centre) / sd
        low, high = (ndtr(end.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)) for end in (score, high))
        score = ndtri(low + level * (high - low))
    component = own // (len(copula.low) // len(normals.mean))
    mean, inverse_sd = (each[component, state, :, at].T.copy()[None, None] for each in normals[1:])
    chosen = Normals(normals.weight.take(at, axis=1), mean, inverse_sd)
    return _quantiles(chosen, score.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE))


def _quantiles(normals: Normals, score: Floats) -> Floats:
    """Return the points with these normal scores, by Newton's method within a bracket."""
    own = normals.mean[0, 0] + score / normals.inverse_sd[0, 0]
    low, high, x = own.min(axis=0), own.max(axis=0), np.sum(normals.weight * own, axis=0)
    result, open_ = x.copy(), np.arange(len(x)).reshape(-1)
    for _ in range(30):
        values = mixture_at(normals, x[None, None], True)
        z = normal_scores(values)[0, 0]
        low, high = np.where(z < score, x, low), np.where(z < score, high, x)
        slope = values.density[0, 0] * ROOT_TWO_PI * np.exp(z * z / 2)
        newton = x - (z - score) / slope.clip(min=1e-100)
        x = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        is_close = np.abs(z - score) < np.sqrt(_CLOSE)  # so Newton's next step is close enough
        result[open_] = np.where(is_close, newton.clip(low, high), x)
        if not len(kept := np.flatnonzero(~is_close)):
            break
        normals = Normals(*(each.take(kept, axis=-1) for each in normals))
        open_ = open_[kept]
        x, low, high, score = (each[kept] for each in (x, low, high, score))
    return result
