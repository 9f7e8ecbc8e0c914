"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Chains, Floats, Ints, Latent
from .elementary import exp, exp_difference, log
from .intrinsics import leave_loops_plain, never_inline, registers
from .jit import apart, inlined, loop
from .links import link_matrices, pull_back_links
from .shards import Split, sharded
from .units import set_by_unit, sum_by_unit
from .vectors import copy, fill, total_of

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


class _Sums(NamedTuple):
    unit_weight: Floats
    level: Floats  # (component, unit) as in `_Pass`
    mass: Floats
    loglik: Floats  # (unit,)
    d_links: Floats  # flat
    gradient: Latent


def _combined(results: Split) -> tuple[Split, Latent]:
    logliks, gradients = zip(*results.parts, strict=True)
    totals = (np.sum(parts, axis=0) for parts in zip(*gradients, strict=True))
    return results._replace(parts=list(logliks)), Latent(*totals)


@sharded(_combined)
def forward_backward(
    log_emission: Floats,  # (component, state, observation)
    chains: Chains,
    latent: Latent,
    unit_weight: Floats,  # (unit,)
    smoothed: Floats,  # out: (component, state, observation)
) -> tuple[Floats, Latent]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum in `latent`.

    `smoothed` receives weight * P(component, state | the unit's series), which is also the
    gradient in `log_emission`. Units of weight zero are skipped and get a log-likelihood of zero.
    """
    G, m, _ = log_emission.shape
    n_units, links = len(unit_weight), link_matrices(chains, latent.gamma)
    level, mass = np.empty((G, n_units)), np.empty((G, n_units))
    d_pi, d_delta = np.zeros(latent.pi.shape), np.zeros(latent.delta.shape)
    gradient = Latent(d_pi, d_delta, np.zeros(latent.gamma.shape))
    loglik, d_links = np.zeros(n_units), np.zeros(links.shape)
    sums = _Sums(unit_weight, level, mass, loglik, d_links.reshape(-1), gradient)
    if m == 1 and _are_ones(links.reshape(-1)) and _are_ones(latent.delta.reshape(-1)):
        _without_states(log_emission, chains, latent, smoothed, sums)
    else:
        _with_states(log_emission, chains, latent, smoothed, sums, links.reshape(-1))
    pull_back_links(chains, latent.gamma, d_links, gradient.gamma)
    return loglik, gradient


@apart
def _without_states(
    log_emission: Floats, chains: Chains, latent: Latent, smoothed: Floats, sums: _Sums
) -> None:
    """Stand in for the recursions where there is one state, which is certain."""
    for g in range(len(smoothed)):
        fill(sums.mass[g], 1.0)
        sum_by_unit(sums.level[g], log_emission[g, 0], chains.first)
    _mix_components(chains.membership_pattern, latent.pi, sums)
    for g in range(len(smoothed)):
        set_by_unit(smoothed[g, 0], sums.mass[g], chains.first)
    _count_certain_state(chains, sums)


@apart
def _with_states(
    log_emission: Floats, chains: Chains, latent: Latent, smoothed: Floats, sums: _Sums,
    links: Floats,
) -> None:  # fmt: skip
    G, m, n_obs = log_emission.shape
    shift, scale = np.empty((G, n_obs)), np.empty((G, n_obs))
    forward, spare = np.empty((G, (n_obs + len(sums.loglik)) * m)), np.empty(2 * m)
    _shift_emissions(log_emission, shift, smoothed)
    for is_back in range(2):
        for g in range(G):
            work = _Pass(
                log_emission[g], shift[g], smoothed[g], forward[g], scale[g], sums.level[g],
                sums.mass[g], links, latent.delta, sums.unit_weight, sums.d_links,
                sums.gradient.delta,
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
            _mix_components(chains.membership_pattern, latent.pi, sums)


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
def _are_ones(values: Floats) -> bool:
    result = True
    for value in values:
        result &= value == 1.0
    return result


@loop
def _count_certain_state(chains: Chains, sums: _Sums) -> None:
    for unit in range(len(sums.unit_weight)):
        sums.gradient.delta[chains.initial_pattern[unit], 0, 0] += sums.unit_weight[unit]
        for i in range(chains.first[unit], chains.first[unit + 1]):
            sums.d_links[chains.link[i]] += sums.unit_weight[unit]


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


@apart
def _mix_components(patterns: Ints, pi: Floats, sums: _Sums) -> None:
    """Sum over the components, and replace each `mass` by the gradient in it.

    Units run in the inner loops, which then vectorise.
    """
    G, n_units = sums.level.shape
    prior, highest, total = np.empty((G, n_units)), np.empty(n_units), np.zeros(n_units)
    fill(highest, -np.inf)
    for g in range(G):
        chance, level = prior[g], sums.level[g]
        for unit in range(n_units):
            chance[unit] = pi[np.uint64(patterns[unit]), 0, g]
        for unit in range(n_units):
            counts = (chance[unit] > 0.0) & (level[unit] > highest[unit])
            highest[unit] = level[unit] if counts else highest[unit]
    for g in range(G):
        chance, level, mass = prior[g], sums.level[g], sums.mass[g]
        for unit in range(n_units):
            below = level[unit] - highest[unit]
            relative = exp(300.0 if below > 300.0 else below)
            level[unit] = relative if level[unit] == level[unit] else np.nan
            total[unit] += chance[unit] * level[unit] * mass[unit]
    weight, loglik = sums.unit_weight, sums.loglik
    for unit in range(n_units):
        is_possible = total[unit] > 0.0
        value = highest[unit] + log(total[unit]) if is_possible else -np.inf
        loglik[unit] = value if weight[unit] != 0.0 else 0.0
        total[unit] = 1.0 / total[unit] if is_possible & (weight[unit] != 0.0) else 0.0
    for g in range(G):
        chance, level, mass = prior[g], sums.level[g], sums.mass[g]
        for unit in range(n_units):
            factor = level[unit] * total[unit]
            share = factor * mass[unit] if factor > 0.0 else 0.0
            level[unit] = weight[unit] * share
            mass[unit] = (
                weight[unit] * chance[unit] * factor if chance[unit] * share > 1e-16 else 0.0
            )
        if len(pi) == 1:
            sums.gradient.pi[0, 0, g] += total_of(level)
            continue
        for unit in range(n_units):
            sums.gradient.pi[np.uint64(patterns[unit]), 0, g] += level[unit]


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
