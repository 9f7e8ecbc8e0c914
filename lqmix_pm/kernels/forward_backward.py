"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Chains, Floats, Ints, Latent
from .jit import inlined, loop
from .links import link_matrices, pull_back_links
from .shards import Split, sharded
from .vectors import copy, exp_difference, never_inline

# A machine integer. Unsigned ones spare each lookup the check for a negative index.
Index = Any


class _Pass(NamedTuple):
    """The arrays of one pass. The last four hold the unit in hand."""

    log_emission: Floats  # (component, state, observation)
    shift: Floats  # (component, observation) taken off the log emissions
    emission: Floats  # shifted emissions, until the backward pass puts smoothed weights there
    link: Ints
    links: Floats  # (link, state, next state)
    d_links: Floats
    forward: Floats  # (component, 1 + place in the series, state), the start first
    scale: Floats  # (component, place in the series) the factor that `forward` was given there
    behind: Floats  # (state,)
    ahead: Floats  # (state,)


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
    longest = 0
    for unit in range(len(unit_weight)):
        longest = max(longest, chains.first[unit + 1] - chains.first[unit])
    links = link_matrices(chains, latent.gamma)
    work = _Pass(
        log_emission, np.empty((G, n_obs)), smoothed, chains.link, links, np.zeros(links.shape),
        np.empty((G, longest + 1, m)), np.empty((G, longest)), np.empty(m), np.empty(m),
    )  # fmt: skip
    d_pi, d_delta = np.zeros(latent.pi.shape), np.zeros(latent.delta.shape)
    gradient = Latent(d_pi, d_delta, np.zeros(latent.gamma.shape))
    loglik = np.zeros(len(unit_weight))
    _shift_emissions(log_emission, work.shift, smoothed)
    _sweep(work, chains, latent, unit_weight, np.empty(G), np.empty(G), loglik, gradient)
    pull_back_links(chains, latent.gamma, work.d_links, gradient.gamma)
    return loglik, gradient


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
def _sweep(
    work: _Pass, chains: Chains, latent: Latent, unit_weight: Floats,
    level: Floats, mass: Floats, loglik: Floats, gradient: Latent,
) -> None:  # fmt: skip
    """Run every unit. Its likelihood in component g is exp(level[g]) * mass[g]."""
    G, m = work.emission.shape[:2]
    for unit in range(len(unit_weight)):
        first, end = np.uint64(chains.first[unit]), np.uint64(chains.first[unit + 1])
        membership = np.uint64(chains.membership_pattern[unit])
        initial = np.uint64(chains.initial_pattern[unit])

        highest, total = -np.inf, 0.0
        if unit_weight[unit] != 0.0:
            for g in range(G):
                for s in range(m):
                    work.forward[g, 0, s] = latent.delta[initial, 0, s]
                level[g], mass[g] = _forward(work, g, first, end)
                if latent.pi[membership, 0, g] > 0.0:
                    highest = max(highest, level[g])
            for g in range(G):
                below = level[g] - highest
                level[g] = 1.0 if below == 0.0 else math.exp(min(below, 300.0))
                total += latent.pi[membership, 0, g] * level[g] * mass[g]
            loglik[unit] = highest + math.log(total) if total > 0.0 else -np.inf

        for g in range(G):
            d_mass, pi = level[g] / total if total > 0.0 else 0.0, latent.pi[membership, 0, g]
            if d_mass > 0.0:
                gradient.pi[membership, 0, g] += unit_weight[unit] * d_mass * mass[g]
            if not pi * d_mass * mass[g] > 1e-16:
                for i in range(first, end):
                    for s in range(m):
                        work.emission[g, s, i] = 0.0
                continue
            _backward(work, g, first, end, unit_weight[unit] * pi * d_mass)
            for s in range(m):
                gradient.delta[initial, 0, s] += work.behind[s]


# With the number of states a constant, the compiler unrolls the recursions.
@inlined
def _forward(work: _Pass, g: int, first: Index, end: Index) -> tuple[float, float]:
    m = len(work.behind)
    if m == 1:
        return _forward_recursion(work, g, first, end, np.int64(1))
    if m == 2:
        return _forward_recursion(work, g, first, end, np.int64(2))
    if m == 3:
        return _forward_recursion(work, g, first, end, np.int64(3))
    if m == 4:
        return _forward_recursion(work, g, first, end, np.int64(4))
    return _forward_recursion(work, g, first, end, m)


@inlined
def _backward(work: _Pass, g: int, first: Index, end: Index, weight: float) -> None:
    m = len(work.behind)
    if m == 1:
        _backward_recursion(work, g, first, end, weight, np.int64(1))
    elif m == 2:
        _backward_recursion(work, g, first, end, weight, np.int64(2))
    elif m == 3:
        _backward_recursion(work, g, first, end, weight, np.int64(3))
    elif m == 4:
        _backward_recursion(work, g, first, end, weight, np.int64(4))
    else:
        _backward_recursion(work, g, first, end, weight, m)


@inlined
def _forward_recursion(
    work: _Pass, g: int, first: Index, end: Index, m: Index
) -> tuple[float, float]:
    """Return the series' likelihood in component `g`, as a logarithm and a factor."""
    forward, level, total = work.forward, 0.0, 1.0
    for i in range(first, end):
        link, t = np.uint64(work.link[i]), i - first
        now, total = t + np.uint64(1), 0.0
        for s in range(m):
            predicted = 0.0
            for r in range(m):
                predicted += forward[g, t, r] * work.links[link, r, s]
            forward[g, now, s] = predicted * work.emission[g, s, i]
            total += forward[g, now, s]
        level += work.shift[g, i]
        work.scale[g, t] = 1.0
        if not total > 1e-20:  # scaling only when needed keeps a division off the critical path
            level += _rescale(
                work.log_emission[g, :, i], work.shift[g, i], work.emission[g, :, i],
                work.links[link], forward[g, t:], work.scale[g, t:],
            )  # fmt: skip
            if not level > -np.inf:
                return -np.inf, 0.0
            total = 1.0
    return level, total


@loop
def _rescale(
    log_emission: Floats,
    shift: float,
    emission: Floats,
    link: Floats,
    forward: Floats,
    scale: Floats,
) -> float:
    """Redo the step from `forward[0]` to sum to one, and return what that adds to the level.

    The shift is now over the states that can be reached, which the best-fitting one may not be.
    """
    never_inline()
    largest, total = -np.inf, 0.0
    for s in range(len(link)):
        forward[1, s] = 0.0
        for r in range(len(link)):
            forward[1, s] += forward[0, r] * link[r, s]
        largest = max(largest, log_emission[s] + math.log(forward[1, s]))
    for s in range(len(link)):
        emission[s] = math.exp(min(log_emission[s] - largest, 700.0))
        forward[1, s] *= emission[s]
        total += forward[1, s]
    scale[0] = 1.0 / total
    for s in range(len(link)):
        forward[1, s] *= scale[0]
    return largest - shift + math.log(total)


@inlined
def _backward_recursion(
    work: _Pass, g: int, first: Index, end: Index, weight: float, m: Index
) -> None:
    """Turn the emissions into smoothed weights, and leave the start's gradient in `behind`."""
    forward, behind, ahead, one = work.forward, work.behind, work.ahead, np.uint64(1)
    for s in range(m):
        behind[s] = weight
    for back in range(end - first):
        i = end - one - back
        link, t = np.uint64(work.link[i]), i - first
        for s in range(m):
            # A state of probability zero can grow without bound here.
            ahead[s] = max(
                min(work.emission[g, s, i] * work.scale[g, t] * behind[s], 1e250), -1e250
            )
            work.emission[g, s, i] = forward[g, t + one, s] * behind[s]
        for r in range(m):
            total, before = 0.0, forward[g, t, r]
            for s in range(m):
                total += work.links[link, r, s] * ahead[s]
                work.d_links[link, r, s] += before * ahead[s]
            behind[r] = total
