"""Log densities and log probabilities, once a little of a Cauchy law is mixed in.

That guard keeps a wild value from taking a normal of its own. `width` is its scale at each
observation, and `share` its weight. The other arrays are (class, state, observation).
"""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.elementary import log
from lqmix_pm.kernels.jit import kernel

from .special import angle


@kernel
def log_densities(density: Floats, residual: Floats, width: Floats, share: float) -> Floats:
    result = np.empty(residual.shape)
    for c in range(len(residual)):
        for s in range(residual.shape[1]):
            r, own, logs = residual[c, s], density[c, s], result[c, s]
            for i in range(len(r)):
                cauchy = (1 / math.pi) * width[i] / (width[i] * width[i] + r[i] * r[i])
                logs[i] = log((1.0 - share) * own[i] + share * cauchy)
    return result


@kernel
def pull_back_densities(
    density: Floats, residual: Floats, width: Floats, share: float, weight: Floats
) -> tuple[Floats, Floats]:
    """Return the gradient in `density`, and the guard's own in the location."""
    on_density, on_location = np.empty(residual.shape), np.empty(residual.shape)
    for c in range(len(residual)):
        for s in range(residual.shape[1]):
            r, own, w = residual[c, s], density[c, s], weight[c, s]
            on_own, on_mu = on_density[c, s], on_location[c, s]
            for i in range(len(r)):
                inverse = 1.0 / (width[i] * width[i] + r[i] * r[i])
                guard = share * (1 / math.pi) * width[i] * inverse
                on_total = w[i] / ((1.0 - share) * own[i] + guard)
                on_own[i] = (1.0 - share) * on_total
                on_mu[i] = 2.0 * on_total * guard * (r[i] * inverse)
    return on_density, on_location


@kernel
def cauchy_between(residual: Floats, ends: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Return the guard's probability of each interval, and its slope in the location.

    `ends` is (2, observation), and leads from the residual to the interval's ends.
    """
    probability, slope = np.empty(residual.shape), np.empty(residual.shape)
    below, above = ends[0], ends[1]
    for c in range(len(residual)):
        for s in range(residual.shape[1]):
            r, area, on_mu = residual[c, s], probability[c, s], slope[c, s]
            for i in range(len(r)):
                low, high, square = r[i] + below[i], r[i] + above[i], width[i] * width[i]
                turn = angle(width[i] * (above[i] - below[i]), square + low * high)
                heights = 1.0 / (square + low * low) - 1.0 / (square + high * high)
                area[i], on_mu[i] = turn * (1 / math.pi), width[i] * heights * (1 / math.pi)
    return probability, slope
