"""The log probability that a residual lies in an interval, and its gradient.

Only some observations are intervals, and they are gathered into arrays of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import apart, kernel, loop, step
from lqmix_pm.kernels.compiler.elementary import exp, inverse_root, log

from .density import Constants
from .shape import RowKernels, Shape, add_by_response
from .special import ROOT_TWO_PI, angle, normal_cdf

_FARTHEST = 1e100  # stands in for an infinite end


class Intervals(NamedTuple):
    """The leading axes are (component, state)."""

    at: Ints  # (interval,) the observation
    response: Ints
    mean: Floats  # (kernel, interval) in a class of spread 1
    spread: Floats  # (..., interval); the nodes of normal effects share one
    whole: Floats  # (..., 2, interval) the probability, and the guard's slope in the location
    parts: Floats  # (..., 3, kernel, interval) its slope in each log weight, mean and log sd


@kernel
def is_all_intervals(reach: Floats, row: int, n_obs: int) -> bool:
    return len(_interval_rows(reach, row, n_obs)) == n_obs


@step
def _interval_rows(reach: Floats, row: int, n_obs: int) -> Ints:
    at, count = np.empty(n_obs, np.int64), 0
    for i in range(n_obs):
        at[count] = i
        count += reach[0, row + i] < reach[1, row + i]
    return at[:count]


@step
def _gathered(values: Floats, at: Ints) -> Floats:
    result = np.empty((len(values), len(at)))
    for k in range(len(values)):
        for i in range(len(at)):
            result[k, i] = values[k, np.uint64(at[i])]
    return result


@kernel
def set_intervals(
    data: Regression, shape: Shape, constants: Constants, rows: RowKernels, residual: Floats,
    reach: Floats, row: int,  # (2, observation) of the whole, in which `data` begins at `row`
    target: Floats,
) -> Intervals:  # fmt: skip
    """Put the log probabilities of the observations that are intervals in `target`."""
    G, m, n_obs = residual.shape
    at = _interval_rows(reach, row, n_obs)
    size, n_kernels, n_spreads = len(at), len(rows.sd), shape.by_component.shape[1]
    weight, sd, work = _gathered(rows.weight, at), _gathered(rows.sd, at), np.empty((6, size))
    found = Intervals(
        at, np.empty(size, np.int64), _gathered(rows.mean, at), np.empty((n_spreads, m, size)),
        np.empty((G, m, 2, size)), np.empty((G, m, 3, n_kernels, size)),
    )  # fmt: skip
    ends, lengths = np.empty((2, size)), np.empty((2, size))
    for i in range(size):
        found.response[i] = k = data.response[at[i]]
        for end in range(2):
            ends[end, i] = min(max(reach[end, row + at[i]], -_FARTHEST), _FARTHEST)
            lengths[end, i] = constants.lengths[k, end]
        for g in range(n_spreads):
            for s in range(m):
                found.spread[g, s, i] = shape.by_component[k, g] * shape.by_state[k, s]
    for g in range(G):
        r = _gathered(residual[g], at)
        for s in range(m):
            whole, own = found.whole[g, s], found.spread[g % n_spreads, s]
            _guard(whole, r[s], ends, lengths[1], constants.guard)
            for k in range(n_kernels):
                _scores(work, r[s], ends, found.mean[k], sd[k], own, lengths[0])
                _add_kernel(found.parts[g, s], k, whole[0], work, weight[k], 1.0 - constants.guard)
            logs, total = work[0], whole[0]
            for i in range(size):
                logs[i] = log(total[i])
            for i in range(size):
                target[g, s, np.uint64(at[i])] = logs[i]
    return found


@loop
def _guard(whole: Floats, r: Floats, reach: Floats, width: Floats, guard: float) -> None:
    total, slope, below, above = whole[0], whole[1], reach[0], reach[1]
    for i in range(len(r)):
        low, high, square = r[i] + below[i], r[i] + above[i], width[i] * width[i]
        total[i] = (
            guard * (1 / math.pi) * angle(width[i] * (above[i] - below[i]), square + low * high)
        )
        heights = 1.0 / (square + low * low) - 1.0 / (square + high * high)
        slope[i] = guard * (1 / math.pi) * width[i] * heights


@loop
def _scores(
    work: Floats, r: Floats, reach: Floats, mean: Floats, sd: Floats, spread: Floats, floor: Floats
) -> None:
    """Fill `work` with the ends' scores, their bells, 1 / sd and the sd's share above the floor."""
    low, high, inverse, share = work[0], work[1], work[4], work[5]
    below, above = reach[0], reach[1]
    for i in range(len(r)):
        own = spread[i] * sd[i]
        inverse[i] = inverse_root(own * own + floor[i] * floor[i])
        share[i] = (own * inverse[i]) ** 2
    for i in range(len(r)):
        gap = r[i] - spread[i] * mean[i]
        low[i] = min(max((gap + below[i]) * inverse[i], -40.0), 40.0)
        high[i] = min(max((gap + above[i]) * inverse[i], -40.0), 40.0)
    for end in range(2):
        score, bell = work[end], work[2 + end]
        for i in range(len(r)):
            bell[i] = exp(-0.5 * score[i] * score[i])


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
        size = kept * (1 / ROOT_TWO_PI) * weight[i]
        on_mean[i] = size * (low_bell[i] - high_bell[i]) * inverse[i]
        on_sd[i] = size * (low[i] * low_bell[i] - high[i] * high_bell[i]) * share[i]


@apart
def take_weights(found: Intervals, weight: Floats) -> tuple[Floats, Floats]:
    """Return the intervals' weights, and all weights with theirs at zero."""
    own, rest = np.empty((*weight.shape[:2], len(found.at))), weight.copy()
    for g in range(len(weight)):
        for s in range(weight.shape[1]):
            for i in range(len(found.at)):
                own[g, s, i], rest[g, s, found.at[i]] = weight[g, s, found.at[i]], 0.0
    return own, rest


@apart
def pull_back_intervals(
    found: Intervals, weight: Floats, on_mu: Floats, pulls: Floats, gradient: Shape
) -> None:
    """Do as `pull_back_densities` does, after it, with the weights from `take_weights`."""
    at, size = found.at, len(found.at)
    own_pulls, work = np.zeros((3, len(found.mean), size)), np.empty((2, size))
    on_location, on_spread = work[0], work[1]
    for g in range(len(weight)):
        shares, component = weight[g], g % len(found.spread)
        for s in range(len(shares)):
            share, whole, spread = shares[s], found.whole[g, s], found.spread[component, s]
            for i in range(size):
                share[i] /= whole[0, i]
                on_location[i], on_spread[i] = share[i] * whole[1, i], 0.0
            for k in range(len(found.mean)):
                _pull_kernel(
                    found.parts[g, s], k, share, found.mean[k], spread, on_location, on_spread,
                    own_pulls,
                )  # fmt: skip
            add_by_response(gradient.by_component, component, on_spread, found.response)
            add_by_response(gradient.by_state, s, on_spread, found.response)
            for i in range(size):
                on_mu[g, s, np.uint64(at[i])] = on_location[i]
    for place in range(3):
        for k in range(len(found.mean)):
            for i in range(size):
                pulls[place, k, np.uint64(at[i])] = own_pulls[place, k, i]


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
