"""The log probability that a residual lies in an interval, and its gradient.

Arrays hold only the observations that are intervals. Their ends are finite, if huge.
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats
from ..jit import kernel, loop
from ..vectors import exp_difference
from .special import ROOT_TWO_PI, angle, log, normal_cdf


class Intervals(NamedTuple):
    """The leading axes are (component, state)."""

    log: Floats  # (..., observation)
    whole: Floats  # (..., 2, observation) the probability, and the guard's slope in the location
    parts: Floats  # (..., 3, kernel, observation) its slope in each log weight, mean and log sd


@kernel
def intervals(
    residual: Floats,  # (component, state, observation)
    reach: Floats,  # (2, observation)
    kernels: Floats,  # (3, kernel, observation) weight, mean and sd in a class of spread 1
    spread: Floats,  # (component or 1, state, observation)
    lengths: Floats,  # (2, observation) the floor, and the guard's width
    guard: float,
) -> Intervals:
    G, m, n_obs = residual.shape
    found = Intervals(
        np.empty((G, m, n_obs)), np.empty((G, m, 2, n_obs)),
        np.empty((G, m, 3, kernels.shape[1], n_obs)),
    )  # fmt: skip
    work = np.zeros((8, n_obs))
    for g in range(G):
        for s in range(m):
            whole, own = found.whole[g, s], spread[min(g, len(spread) - 1), s]
            _guard(whole, residual[g, s], reach, lengths[1], guard)
            for k in range(kernels.shape[1]):
                _scores(work, residual[g, s], reach, kernels[1, k], kernels[2, k], own, lengths[0])
                _add_kernel(found.parts[g, s], k, whole[0], work, kernels[0, k], 1.0 - guard)
            target, total = found.log[g, s], whole[0]
            for i in range(n_obs):
                target[i] = log(total[i])
    return found


@loop
def _guard(whole: Floats, r: Floats, reach: Floats, width: Floats, guard: float) -> None:
    total, slope, below, above = whole[0], whole[1], reach[0], reach[1]
    for i in range(len(r)):
        low, high, square = r[i] + below[i], r[i] + above[i], width[i] * width[i]
        total[i] = guard / math.pi * angle(width[i] * (above[i] - below[i]), square + low * high)
        heights = 1.0 / (square + low * low) - 1.0 / (square + high * high)
        slope[i] = guard / math.pi * width[i] * heights


@loop
def _scores(
    work: Floats, r: Floats, reach: Floats, mean: Floats, sd: Floats, spread: Floats, floor: Floats
) -> None:
    """Fill `work` with the ends' scores, their bells, 1 / sd and the sd's share above the floor."""
    low, high, inverse, share = work[0], work[1], work[4], work[5]
    below, above = reach[0], reach[1]
    for i in range(len(r)):
        own = spread[i] * sd[i]
        inverse[i] = 1.0 / math.sqrt(own * own + floor[i] * floor[i])
        share[i] = (own * inverse[i]) ** 2
    for i in range(len(r)):
        gap = r[i] - spread[i] * mean[i]
        low[i] = min(max((gap + below[i]) * inverse[i], -40.0), 40.0)
        high[i] = min(max((gap + above[i]) * inverse[i], -40.0), 40.0)
    for end in range(2):
        score, bell, half_square, zeros = work[end], work[2 + end], work[6], work[7]
        for i in range(len(r)):
            half_square[i] = 0.5 * score[i] * score[i]
        exp_difference(bell, zeros, half_square)


@loop
def _add_kernel(
    parts: Floats, k: int, total: Floats, work: Floats, weight: Floats, kept: float
) -> None:
    low, high, low_bell, high_bell = work[0], work[1], work[2], work[3]
    inverse, share = work[4], work[5]
    mass, on_mean, on_sd = parts[0, k], parts[1, k], parts[2, k]
    for i in range(len(total)):
        side = -1.0 if low[i] + high[i] > 0.0 else 1.0  # in the lower tail, no digits cancel
        gap = normal_cdf(side * high[i], high_bell[i]) - normal_cdf(side * low[i], low_bell[i])
        mass[i] = kept * weight[i] * abs(gap)
        total[i] += mass[i]
    for i in range(len(total)):
        size = kept / ROOT_TWO_PI * weight[i]
        on_mean[i] = size * (low_bell[i] - high_bell[i]) * inverse[i]
        on_sd[i] = size * (low[i] * low_bell[i] - high[i] * high_bell[i]) * share[i]


@kernel
def pull_back_intervals(
    found: Intervals, weight: Floats, mean: Floats, spread: Floats
) -> tuple[Floats, Floats, Floats]:
    """Differentiate the log probability summed by `weight`: in the locations, in the logs of the
    classes' spreads, and in the rows' log weights, means and log sds."""
    G, m, n_obs = weight.shape
    on_mu, on_spread = np.empty(weight.shape), np.zeros(spread.shape)
    pulls, share = np.zeros((3, len(mean), n_obs)), np.empty(n_obs)
    for g in range(G):
        for s in range(m):
            own, on_own = spread[min(g, len(spread) - 1), s], on_spread[min(g, len(spread) - 1), s]
            w, whole, target = weight[g, s], found.whole[g, s], on_mu[g, s]
            for i in range(n_obs):
                share[i] = w[i] / whole[0, i]
                target[i] = share[i] * whole[1, i]
            for k in range(len(mean)):
                _pull_kernel(found.parts[g, s], k, share, mean[k], own, target, on_own, pulls)
    return on_mu, on_spread, pulls


@loop
def _pull_kernel(
    parts: Floats, k: int, share: Floats, mean: Floats, spread: Floats, on_mu: Floats,
    on_spread: Floats, pulls: Floats,
) -> None:  # fmt: skip
    mass, shift, widen = parts[0, k], parts[1, k], parts[2, k]
    on_weight, on_mean, on_sd = pulls[0, k], pulls[1, k], pulls[2, k]
    for i in range(len(share)):
        on_mu[i] += share[i] * shift[i]
        on_mean[i] += share[i] * shift[i] * spread[i]
    for i in range(len(share)):
        on_weight[i] += share[i] * mass[i]
        on_sd[i] += share[i] * widen[i]
    for i in range(len(share)):
        on_spread[i] += share[i] * (shift[i] * spread[i] * mean[i] + widen[i])
