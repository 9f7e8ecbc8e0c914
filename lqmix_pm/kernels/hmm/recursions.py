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
from lqmix_pm.kernels.elementary import log
from lqmix_pm.kernels.jit import inlined, kernel
from lqmix_pm.kernels.vectors import column_maxima, set_exponentials, unsigned

_SMALL = 1e-20  # rescaling only below this keeps logarithms out of most steps
_HUGE = 1e250  # backwards, a state of probability zero could otherwise grow without bound


class Markov(NamedTuple):
    """The chain's probabilities, or a gradient in them."""

    delta: Floats  # (pattern, 1, state)
    links: Floats  # (link, state, next state)


class Trellis(NamedTuple):
    """What the forward pass reads, and what it leaves for the backward pass."""

    log_emission: Floats  # (state, observation)
    emission: Floats  # (state, observation) exp(log_emission - shift)
    # (observation + unit, state) Each unit begins with a row for its `delta`. So observation i
    # steps from row i + unit to the next.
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
    """Fill `smoothed`, and add to the chain's gradient. This uses up the trellis."""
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
    shift = column_maxima(log_emission)
    for s in range(len(emission)):
        set_exponentials(emission[s], log_emission[s], shift)
    return shift


@inlined
def _places(observation: int, unit: int) -> tuple[int, int, int]:
    """Return an observation's index, and the rows of `forward` before and after it."""
    return unsigned(observation), unsigned(observation + unit), unsigned(observation + unit + 1)


@kernel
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
    mass = np.empty(len(unit_weight))  # a unit's likelihood is exp(level) * mass
    for unit in range(len(unit_weight)):
        loglik[unit], mass[unit] = 0.0, 1.0
        if unit_weight[unit] == 0.0:
            continue
        level, total = 0.0, 1.0
        first, end = chains.first[unit], chains.first[unit + 1]
        for s in range(m):
            forward[unsigned(first + unit), s] = delta[unsigned(chains.initial_pattern[unit]), 0, s]
        for observation in range(first, end):
            i, last, now = _places(observation, unit)
            link, total = unsigned(chains.link[i]), 0.0
            for s in range(m):
                arriving = 0.0
                for r in range(m):
                    arriving += forward[last, r] * links[link, r, s]
                value = arriving * emission[s, i]
                forward[now, s] = value
                total += value
            if total > _SMALL:
                level += shift[i]
            else:
                new_shift, total = _rescale(trellis, links[link], observation, unit)
                level += new_shift
        loglik[unit], mass[unit] = level, total
    for unit in range(len(unit_weight)):
        loglik[unit] += log(mass[unit])


@kernel
def _rescale(trellis: Trellis, link: Floats, observation: int, unit: int) -> tuple[float, float]:
    """Redo a step whose sum came out small. Return its new shift, and the sum, now about one.

    The shift is now over the states that can be reached, which the best-fitting one may not be.
    """
    log_emission, emission, forward = trellis
    i, last, now = _places(observation, unit)
    m, shift, total = len(emission), -np.inf, 0.0
    for s in range(m):
        arriving = 0.0
        for r in range(m):
            arriving += forward[last, r] * link[r, s]
        forward[now, s] = arriving
        height = log_emission[s, i] + np.log(arriving)
        if height > shift or math.isnan(height):
            shift = height
    is_possible = math.isfinite(shift)
    for s in range(m):
        emission[s, i] = math.exp(min(log_emission[s, i] - shift, 700.0)) if is_possible else 0.0
        forward[now, s] = forward[now, s] * emission[s, i] if is_possible else 0.0
        total += forward[now, s]
    return shift if is_possible else -np.inf, total


@kernel
def _backward(
    m: int,
    trellis: Trellis,
    chains: Chains,
    markov: Markov,
    weight: Floats,
    smoothed: Floats,
    gradient: Markov,
) -> None:
    """Each emission b_i(s) is overwritten with b_i(s) * backward_i(s), and is then `ahead`."""
    _, ahead, forward = trellis
    links, (d_delta, d_links) = markov.links, gradient
    for unit in range(len(weight)):
        first, end = chains.first[unit], chains.first[unit + 1]
        if weight[unit] == 0.0 or first == end:
            for observation in range(first, end):
                for s in range(m):
                    smoothed[s, unsigned(observation)] = 0.0
            continue
        i, last, now = _places(end - 1, unit)
        own, total = weight[unit], 0.0
        for s in range(m):
            total += forward[now, s]
        for s in range(m):
            smoothed[s, i] = own * forward[now, s] / total
            ahead[s, i] = min(ahead[s, i] / total, _HUGE)

        for observation in range(end - 1, first, -1):
            i, last, now = _places(observation, unit)
            link, previous = unsigned(chains.link[i]), unsigned(observation - 1)
            for r in range(m):
                backward, earlier = 0.0, own * forward[last, r]
                for s in range(m):
                    value = ahead[s, i]
                    backward += links[link, r, s] * value
                    d_links[link, r, s] += earlier * value
                smoothed[r, previous] = earlier * backward
                ahead[r, previous] = min(ahead[r, previous] * backward, _HUGE)

        # The step back from the first observation ends at `delta`.
        i, last, now = _places(first, unit)
        link, pattern = unsigned(chains.link[i]), unsigned(chains.initial_pattern[unit])
        for r in range(m):
            backward, earlier = 0.0, own * forward[last, r]
            for s in range(m):
                value = ahead[s, i]
                backward += links[link, r, s] * value
                d_links[link, r, s] += earlier * value
            d_delta[pattern, 0, r] += own * backward
