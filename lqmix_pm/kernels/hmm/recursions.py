"""The forward and backward recursions over the hidden chain, within one component.

With b_i(s) the density of observation i in state s, and A_i the transition matrix that leads to it:

    forward_i(s) = b_i(s) * sum over r of forward_(i-1)(r) * A_i(r, s)
    backward_(i-1)(r) = sum over s of A_i(r, s) * b_i(s) * backward_i(s)

Each b_i is divided by a number exp(shift_i) that keeps these in range.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats
from lqmix_pm.kernels.elementary import exp, log
from lqmix_pm.kernels.jit import inlined, kernel

_SMALL = 1e-20  # rescaling only below this keeps logarithms out of most steps
_HUGE = 1e250


class Markov(NamedTuple):
    """The chain's probabilities, or a gradient in them."""

    delta: Floats  # (pattern, 1, state)
    links: Floats  # (link, state, next state)


class Trellis(NamedTuple):
    """What the forward pass reads, and what it leaves for the backward pass."""

    log_emission: Floats  # (state, observation)
    emission: Floats  # (state, observation) exp(log_emission - shift)
    # (state, observation + unit) Each unit begins with a column for its `delta`. So observation i
    # steps from column i + unit to the next.
    forward: Floats


@kernel
def run_forward(
    trellis: Trellis, chains: Chains, markov: Markov, unit_weight: Floats, loglik: Floats
) -> None:
    """Fill the trellis, and put each unit's log-likelihood in `loglik`, if the unit has weight."""
    shift = _set_emissions(trellis.log_emission, trellis.emission)
    # With the number of states written out, the compiler unrolls the loops over them.
    m = len(trellis.emission)
    if m == 2:
        _forward(2, trellis, shift, chains, markov, unit_weight, loglik)
    elif m == 3:
        _forward(3, trellis, shift, chains, markov, unit_weight, loglik)
    elif m == 4:
        _forward(4, trellis, shift, chains, markov, unit_weight, loglik)
    else:
        _forward(m, trellis, shift, chains, markov, unit_weight, loglik)


@kernel
def run_backward(
    trellis: Trellis,
    chains: Chains,
    markov: Markov,
    weight: Floats,  # (unit,) its weight in this component
    smoothed: Floats,  # (state, observation) out: weight * P(state | series)
    gradient: Markov,  # added to
) -> None:
    m = len(trellis.emission)
    if m == 2:
        _backward(2, trellis, chains, markov, weight, smoothed, gradient)
    elif m == 3:
        _backward(3, trellis, chains, markov, weight, smoothed, gradient)
    elif m == 4:
        _backward(4, trellis, chains, markov, weight, smoothed, gradient)
    else:
        _backward(m, trellis, chains, markov, weight, smoothed, gradient)


@kernel
def _set_emissions(log_emission: Floats, emission: Floats) -> Floats:
    """Subtract the largest term first: an outlier would otherwise underflow in every state."""
    m, n_obs = log_emission.shape
    shift = np.empty(n_obs)
    for i in range(n_obs):
        shift[i] = log_emission[0, i]
    for s in range(1, m):
        for i in range(n_obs):
            shift[i] = shift[i] if log_emission[s, i] < shift[i] else log_emission[s, i]
    for s in range(m):
        for i in range(n_obs):
            emission[s, i] = exp(log_emission[s, i] - shift[i])
    return shift


@inlined
def _forward(
    m: int,
    trellis: Trellis,
    shift: Floats,
    chains: Chains,
    markov: Markov,
    unit_weight: Floats,
    loglik: Floats,
) -> None:
    _, emission, forward = trellis
    delta, links = markov
    for unit in range(len(unit_weight)):
        loglik[unit] = 0.0
        if unit_weight[unit] == 0.0:
            continue
        level, total = 0.0, 1.0
        for s in range(m):
            forward[s, chains.first[unit] + unit] = delta[chains.initial_pattern[unit], 0, s]
        for i in range(chains.first[unit], chains.first[unit + 1]):
            link, last, total = chains.link[i], i + unit, 0.0
            for s in range(m):
                reach = 0.0
                for r in range(m):
                    reach += forward[r, last] * links[link, r, s]
                forward[s, last + 1] = reach * emission[s, i]
                total += forward[s, last + 1]
            if total > _SMALL:
                level += shift[i]
            else:
                new_shift, total = _rescale(trellis, links, link, i, last)
                level += new_shift
        loglik[unit] = level + log(total)


@kernel
def _rescale(trellis: Trellis, links: Floats, link: int, i: int, last: int) -> tuple[float, float]:
    """Redo a step whose sum came out small. Return its new shift, and the sum, now about one.

    The shift is now over the states that can be reached, which the best-fitting one may not be.
    """
    log_emission, emission, forward = trellis
    m, shift, total = len(emission), -np.inf, 0.0
    for s in range(m):
        reach = 0.0
        for r in range(m):
            reach += forward[r, last] * links[link, r, s]
        forward[s, last + 1] = reach
        height = log_emission[s, i] + math.log(reach)
        if height > shift or math.isnan(height):
            shift = height
    is_possible = math.isfinite(shift)
    for s in range(m):
        emission[s, i] = math.exp(min(log_emission[s, i] - shift, 700.0)) if is_possible else 0.0
        forward[s, last + 1] = forward[s, last + 1] * emission[s, i] if is_possible else 0.0
        total += forward[s, last + 1]
    return shift if is_possible else -np.inf, total


@inlined
def _backward(
    m: int,
    trellis: Trellis,
    chains: Chains,
    markov: Markov,
    weight: Floats,
    smoothed: Floats,
    gradient: Markov,
) -> None:
    _, emission, forward = trellis
    links, (d_delta, d_links) = markov.links, gradient
    backward, ahead = np.empty(m), np.empty(m)
    for unit in range(len(weight)):
        first, end = chains.first[unit], chains.first[unit + 1]
        if weight[unit] == 0.0:
            for i in range(first, end):
                for s in range(m):
                    smoothed[s, i] = 0.0
            continue
        total = 0.0
        for s in range(m):
            total += forward[s, end + unit]
        for s in range(m):
            backward[s] = weight[unit] / total
        for i in range(end - 1, first - 1, -1):
            link, last = chains.link[i], i + unit
            for s in range(m):
                # A state of probability zero can grow without bound here.
                ahead[s] = max(min(emission[s, i] * backward[s], _HUGE), -_HUGE)
                smoothed[s, i] = forward[s, last + 1] * backward[s]
            for r in range(m):
                total, earlier = 0.0, forward[r, last]
                for s in range(m):
                    total += links[link, r, s] * ahead[s]
                    d_links[link, r, s] += earlier * ahead[s]
                backward[r] = total
        for s in range(m):
            d_delta[chains.initial_pattern[unit], 0, s] += backward[s]
