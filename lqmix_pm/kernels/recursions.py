"""The forward and backward recursions over a hidden chain."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Chains, Floats
from .components import Sums, mix_components
from .elementary import exp_difference
from .intrinsics import leave_loops_plain, never_inline, registers
from .jit import apart, inlined, loop
from .vectors import copy

# A machine integer. Unsigned ones spare each lookup the check for a negative index.
Index = Any


class _Pass(NamedTuple):
    """The arrays of one component. Flat ones let a constant number of states set the strides."""

    log_emission: Floats  # (state, observation)
    shift: Floats  # (observation,) taken off the log emissions
    emission: Floats  # shifted emissions, until the backward pass puts smoothed weights there
    forward: Floats  # flat (observation + unit, state): each unit's start, then its series
    scale: Floats  # (observation,) the factor that `forward` was given there
    level: Floats  # (unit,) the likelihood in this component is exp(level) * mass
    mass: Floats  # (unit,) and for the backward pass, the gradient in it
    links: Floats  # flat (link, state, next state)
    delta: Floats
    unit_weight: Floats
    d_links: Floats
    d_delta: Floats


@apart
def sum_over_paths(
    log_emission: Floats, chains: Chains, links: Floats, delta: Floats, sums: Sums,
    smoothed: Floats, d_links: Floats, d_delta: Floats,
) -> None:  # fmt: skip
    G, m, n_obs = log_emission.shape
    shift, scale = np.empty((G, n_obs)), np.empty((G, n_obs))
    forward, spare = np.empty((G, (n_obs + len(sums.loglik)) * m)), np.empty(2 * m)
    _shift_emissions(log_emission, shift, smoothed)
    for is_back in range(2):
        for g in range(G):
            work = _Pass(
                log_emission[g], shift[g], smoothed[g], forward[g], scale[g], sums.level[g],
                sums.mass[g], links.reshape(-1), delta, sums.unit_weight, d_links.reshape(-1),
                d_delta,
            )  # fmt: skip
            # With the number of states a constant, the compiler unrolls the recursions.
            if m == 2:
                _unrolled(work, chains, is_back, 2)
            elif m == 3:
                _unrolled(work, chains, is_back, 3)
            elif m == 4:
                _unrolled(work, chains, is_back, 4)
            else:
                _rolled(work, chains, is_back, spare)
        if not is_back:
            mix_components(sums)


@apart
def _unrolled(work: _Pass, chains: Chains, is_back: int, m: int) -> None:
    if is_back:
        _backward_recursion(work, chains, registers(), registers(), np.uint64(m))
    else:
        _forward_recursion(work, chains, registers(), registers(), np.uint64(m))


@apart
def _rolled(work: _Pass, chains: Chains, is_back: int, spare: Floats) -> None:
    m = len(work.emission)
    if is_back:
        _backward_recursion(work, chains, spare[:m], spare[m:], np.uint64(m))
    else:
        _forward_recursion(work, chains, spare[:m], spare[m:], np.uint64(m))


@loop
def _shift_emissions(log_emission: Floats, shift: Floats, emission: Floats) -> None:
    # Subtract the largest term first: an outlier would otherwise underflow in every state.
    for g in range(log_emission.shape[0]):
        largest = shift[g]
        copy(largest, log_emission[g, 0])
        for s in range(1, log_emission.shape[1]):
            values = log_emission[g, s]
            for i in range(len(values)):
                largest[i] = max(largest[i], values[i])
        for s in range(log_emission.shape[1]):
            exp_difference(emission[g, s], log_emission[g, s], largest)


@inlined
def _forward_recursion(work: _Pass, chains: Chains, last: Any, now: Any, m: Index) -> None:
    """Fill `forward`, and each unit's `level` and `mass`."""
    leave_loops_plain()
    forward, delta, one = work.forward, work.delta, np.uint64(1)
    for unit in range(np.uint64(len(work.mass))):
        if work.unit_weight[unit] == 0.0:
            work.level[unit], work.mass[unit] = 0.0, 1.0
            continue
        first, end = np.uint64(chains.first[unit]), np.uint64(chains.first[unit + one])
        level, total = 0.0, 1.0
        for s in range(m):
            last[s] = delta[np.uint64(chains.initial_pattern[unit]), 0, s]
            forward[(first + unit) * m + s] = last[s]
        for i in range(first, end):
            link, before, total = np.uint64(chains.link[i]) * m * m, (i + unit) * m, 0.0
            for s in range(m):
                now[s] = last[0] * work.links[link + s]
            for r in range(one, m):
                for s in range(m):
                    now[s] += last[r] * work.links[link + r * m + s]
            for s in range(m):
                value = now[s] * work.emission[s, i]
                forward[before + m + s] = last[s] = value
                total += value
            level += work.shift[i]
            work.scale[i] = 1.0
            if not total > 1e-20:  # scaling only when needed keeps a division off the critical path
                level, total = level + _rescale(work, i, link, before), 1.0
                if not level > -np.inf:
                    level, total = -np.inf, 0.0
                    break
                for s in range(m):
                    last[s] = forward[before + m + s]
        work.level[unit], work.mass[unit] = level, total


@loop
def _rescale(work: _Pass, i: Index, link: Index, before: Index) -> float:
    """Redo the step to observation `i` to sum to one, and return what that adds to the level.

    The shift is now over the states that can be reached, which the best-fitting one may not be.
    """
    never_inline()
    m, largest, total = np.uint64(len(work.emission)), -np.inf, 0.0
    now = work.forward[before + m :]
    for s in range(m):
        now[s] = 0.0
        for r in range(m):
            now[s] += work.forward[before + r] * work.links[link + r * m + s]
        largest = max(largest, work.log_emission[s, i] + math.log(now[s]))
    for s in range(m):
        work.emission[s, i] = math.exp(min(work.log_emission[s, i] - largest, 700.0))
        now[s] *= work.emission[s, i]
        total += now[s]
    work.scale[i] = 1.0 / total
    for s in range(m):
        now[s] *= work.scale[i]
    return largest - float(work.shift[i]) + math.log(total)


@inlined
def _backward_recursion(work: _Pass, chains: Chains, behind: Any, ahead: Any, m: Index) -> None:
    """Turn the emissions into smoothed weights, and add to the gradient of the chain."""
    leave_loops_plain()
    forward, d_links, d_delta, one = work.forward, work.d_links, work.d_delta, np.uint64(1)
    for unit in range(np.uint64(len(work.mass))):
        first, end = np.uint64(chains.first[unit]), np.uint64(chains.first[unit + one])
        if work.mass[unit] == 0.0:
            for skipped in range(first, end):
                for s in range(m):
                    work.emission[s, skipped] = 0.0
            continue
        for s in range(m):
            behind[s] = work.mass[unit]
        for back in range(end - first):
            i = end - one - back
            link, before, scale = np.uint64(chains.link[i]) * m * m, (i + unit) * m, work.scale[i]
            for s in range(m):
                # A state of probability zero can grow without bound here.
                value = behind[s]
                ahead[s] = max(min(work.emission[s, i] * scale * value, 1e250), -1e250)
                work.emission[s, i] = forward[before + m + s] * value
            for r in range(m):
                total = 0.0
                for s in range(m):
                    total += work.links[link + r * m + s] * ahead[s]
                behind[r] = total
            for r in range(m):
                earlier = forward[before + r]
                for s in range(m):
                    d_links[link + r * m + s] += earlier * ahead[s]
        for s in range(m):
            d_delta[np.uint64(chains.initial_pattern[unit]), 0, s] += behind[s]
