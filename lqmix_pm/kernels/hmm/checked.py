"""The forward-backward pass on arrays from a user's own graph, whose sizes nobody has checked."""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.kernels.compiler.decorators import kernel, loop
from lqmix_pm.kernels.compiler.memory import Pointer, pointer

from .forward_backward import forward_backward, has_certain_state


@kernel
def checked_forward_backward(
    log_emission: Floats, pi: Floats, delta: Floats, gamma: Floats, weight: Floats, first: Ints,
    link: Ints, link_moves: Ints, link_pattern: Ints, membership: Ints, initial: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Return each unit's log-likelihood, and the gradient of their weighted sum."""
    G, m, n_obs = log_emission.shape
    has_states = delta.shape[2] == gamma.shape[1] == gamma.shape[2] == m
    if not (has_states and pi.shape[2] == G and len(link) == n_obs):
        raise ValueError("The emissions, pi, delta and gamma disagree on their sizes.")
    has_rows = _all_below(membership, len(pi)) and _all_below(initial, len(delta))
    if not (has_rows and _all_below(link_pattern, len(gamma)) and len(weight) == len(first) - 1):
        raise ValueError("pi and delta need a row for each unit, and gamma for each observation.")
    chains = Chains(first, link, link_moves, link_pattern, membership, initial)
    smoothed, latent = np.empty(log_emission.shape), Latent(pi, delta, gamma)
    loglik, gradient = forward_backward(log_emission, chains, latent, weight, smoothed)
    if has_certain_state(latent):
        _count_certain_state(chains, weight, pointer(gradient.delta, 0), pointer(gradient.gamma, 0))
    return loglik, smoothed, gradient.pi, gradient.delta, gradient.gamma


@loop
def _count_certain_state(
    chains: Chains, weight: Floats, d_delta: Pointer, d_gamma: Pointer
) -> None:
    """Add the gradient that a user's graph is owed even in probabilities that cannot vary."""
    first, link = pointer(chains.first, 0), pointer(chains.link, 0)
    for unit in range(len(weight)):
        d_delta[chains.initial_pattern[unit]] += weight[unit]
        start, end = first[unit], first[unit + 1]
        for i in range(start + 1, end + 1):  # a run of one link at a time, or each sum waits
            if i == end or link[i] != link[start]:
                moves = (i - start) * chains.link_moves[link[start]]
                d_gamma[chains.link_pattern[link[start]]] += weight[unit] * moves
                start = i


@loop
def _all_below(rows: Ints, limit: int) -> bool:
    below = True
    for k in range(len(rows)):
        below &= rows[k] < limit
    return below
