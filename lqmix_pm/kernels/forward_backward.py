"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Chains, Floats, Latent
from .jit import inlined, loop, step
from .links import link_matrices, pull_back_links
from .shards import Split, sharded
from .units import set_by_unit, sum_by_unit
from .vectors import copy, exp_difference, fill, leave_loops_plain, never_inline, registers

# A machine integer. Unsigned ones spare each lookup the check for a negative index.
Index = Any


class _Pass(NamedTuple):
    """The arrays of one component, or with a leading axis on all but `links`, of all of them.

    Flat arrays let a constant number of states set the strides.
    """

    log_emission: Floats  # (state, observation)
    shift: Floats  # (observation,) taken off the log emissions
    emission: Floats  # shifted emissions, until the backward pass puts smoothed weights there
    forward: Floats  # flat (observation + unit, state): each unit's start, then its series
    scale: Floats  # (observation,) the factor that `forward` was given there
    level: Floats  # (unit,) the likelihood in this component is exp(level) * mass
    mass: Floats  # (unit,) and for the backward pass, the gradient in it
    links: Floats  # flat (link, state, next state)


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
    G, m, n_obs = log_emission.shape
    n_units, links = len(unit_weight), link_matrices(chains, latent.gamma)
    shift, scale = np.empty((G, n_obs)), np.empty((G, n_obs))
    level, mass = np.empty((G, n_units)), np.empty((G, n_units))
    forward, spare = np.empty((G, (n_obs + n_units) * m)), np.empty(2 * m)
    d_pi, d_delta = np.zeros(latent.pi.shape), np.zeros(latent.delta.shape)
    gradient = Latent(d_pi, d_delta, np.zeros(latent.gamma.shape))
    loglik, d_links = np.zeros(n_units), np.zeros(links.shape)
    work = _Pass(log_emission, shift, smoothed, forward, scale, level, mass, links.reshape(-1))

    if m == 1 and _are_ones(links.reshape(-1)) and _are_ones(latent.delta.reshape(-1)):
        _sum_series(log_emission, chains, level, mass)
        _mix_components(chains, latent.pi, unit_weight, level, mass, loglik, d_pi)
        _spread_shares(mass, chains, unit_weight, smoothed, d_links.reshape(-1), d_delta)
    else:
        _shift_emissions(log_emission, shift, smoothed)
        for g in range(G):
            _forward(_of_component(work, g), chains, latent.delta, unit_weight, spare)
        _mix_components(chains, latent.pi, unit_weight, level, mass, loglik, d_pi)
        for g in range(G):
            _backward(_of_component(work, g), chains, d_links.reshape(-1), d_delta, spare)
    pull_back_links(chains, latent.gamma, d_links, gradient.gamma)
    return loglik, gradient


@step
def _of_component(work: _Pass, g: int) -> _Pass:
    return _Pass(
        work.log_emission[g], work.shift[g], work.emission[g], work.forward[g], work.scale[g],
        work.level[g], work.mass[g], work.links,
    )  # fmt: skip


@loop
def _are_ones(values: Floats) -> bool:
    result = True
    for value in values:
        result &= value == 1.0
    return result


@loop
def _sum_series(log_emission: Floats, chains: Chains, level: Floats, mass: Floats) -> None:
    """Stand in for the forward pass where there is one state, which is certain."""
    for g in range(len(level)):
        fill(mass[g], 1.0)
        sum_by_unit(level[g], log_emission[g, 0], chains.first)


@loop
def _spread_shares(
    mass: Floats, chains: Chains, unit_weight: Floats, smoothed: Floats, d_links: Floats,
    d_delta: Floats,
) -> None:  # fmt: skip
    """And for the backward pass."""
    for g in range(len(mass)):
        set_by_unit(smoothed[g, 0], mass[g], chains.first)
    for unit in range(len(unit_weight)):
        d_delta[chains.initial_pattern[unit], 0, 0] += unit_weight[unit]
        for i in range(chains.first[unit], chains.first[unit + 1]):
            d_links[chains.link[i]] += unit_weight[unit]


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


@loop
def _mix_components(
    chains: Chains, pi: Floats, unit_weight: Floats,
    level: Floats, mass: Floats, loglik: Floats, d_pi: Floats,
) -> None:  # fmt: skip
    """Sum over the components, and replace each `mass` by the gradient in it."""
    for unit in range(len(unit_weight)):
        pattern, highest, total = np.uint64(chains.membership_pattern[unit]), -np.inf, 0.0
        if unit_weight[unit] != 0.0:
            for g in range(len(level)):
                if pi[pattern, 0, g] > 0.0:
                    highest = max(highest, level[g, unit])
            for g in range(len(level)):
                below = level[g, unit] - highest
                level[g, unit] = 1.0 if below == 0.0 else math.exp(min(below, 300.0))
                total += pi[pattern, 0, g] * level[g, unit] * mass[g, unit]
            loglik[unit] = highest + math.log(total) if total > 0.0 else -np.inf
        for g in range(len(level)):
            factor = level[g, unit] / total if total > 0.0 else 0.0
            share = factor * mass[g, unit] if factor > 0.0 else 0.0
            d_pi[pattern, 0, g] += unit_weight[unit] * share
            counts = pi[pattern, 0, g] * share > 1e-16
            mass[g, unit] = unit_weight[unit] * pi[pattern, 0, g] * factor if counts else 0.0


# With the number of states a constant, the compiler unrolls the recursions.
@loop
def _forward(
    work: _Pass, chains: Chains, delta: Floats, unit_weight: Floats, spare: Floats
) -> None:
    never_inline()
    m = len(work.emission)
    if m == 2:
        _forward_recursion(work, chains, delta, unit_weight, registers(), registers(), np.uint64(2))
    elif m == 3:
        _forward_recursion(work, chains, delta, unit_weight, registers(), registers(), np.uint64(3))
    elif m == 4:
        _forward_recursion(work, chains, delta, unit_weight, registers(), registers(), np.uint64(4))
    else:
        _forward_recursion(work, chains, delta, unit_weight, spare[:m], spare[m:], np.uint64(m))


@loop
def _backward(work: _Pass, chains: Chains, d_links: Floats, d_delta: Floats, spare: Floats) -> None:
    never_inline()
    m = len(work.emission)
    if m == 2:
        _backward_recursion(work, chains, d_links, d_delta, registers(), registers(), np.uint64(2))
    elif m == 3:
        _backward_recursion(work, chains, d_links, d_delta, registers(), registers(), np.uint64(3))
    elif m == 4:
        _backward_recursion(work, chains, d_links, d_delta, registers(), registers(), np.uint64(4))
    else:
        _backward_recursion(work, chains, d_links, d_delta, spare[:m], spare[m:], np.uint64(m))


@inlined
def _forward_recursion(
    work: _Pass, chains: Chains, delta: Floats, unit_weight: Floats, last: Any, now: Any, m: Index
) -> None:
    """Fill `forward`, and each unit's `level` and `mass`."""
    leave_loops_plain()
    forward, one = work.forward, np.uint64(1)
    for unit in range(np.uint64(len(unit_weight))):
        if unit_weight[unit] == 0.0:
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
def _backward_recursion(
    work: _Pass, chains: Chains, d_links: Floats, d_delta: Floats, behind: Any, ahead: Any, m: Index
) -> None:
    """Turn the emissions into smoothed weights, and add to the gradient of the chain."""
    leave_loops_plain()
    forward, one = work.forward, np.uint64(1)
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
