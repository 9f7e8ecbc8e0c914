"""The forward-backward pass on arrays from a user's own graph, whose sizes nobody has checked."""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.kernels.jit import kernel

from .forward_backward import forward_backward, has_certain_state


@kernel
def checked_forward_backward(
    log_emission: Floats,
    pi: Floats,
    delta: Floats,
    gamma: Floats,
    weight: Floats,
    first: Ints,
    link: Ints,
    moves: Ints,
    pattern: Ints,
    membership: Ints,
    initial: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum."""
    G, m, n_obs = log_emission.shape
    chains = Chains(first, link, moves, pattern, membership, initial)
    latent = Latent(pi, delta, gamma)
    has_states = delta.shape[2] == gamma.shape[1] == gamma.shape[2] == m
    if not (has_states and pi.shape[2] == G and len(link) == n_obs):
        raise ValueError("The emissions, pi, delta and gamma disagree on their sizes.")
    if not (
        _all_below(membership, len(pi))
        and _all_below(initial, len(delta))
        and _all_below(pattern, len(gamma))
        and len(weight) == len(first) - 1
    ):
        raise ValueError("pi and delta need a row for each unit, and gamma for each observation.")
    smoothed = np.empty(log_emission.shape)
    loglik, gradient = forward_backward(log_emission, chains, latent, weight, smoothed)
    if has_certain_state(latent):
        _count_certain_state(chains, weight, gradient)
    return loglik, smoothed, gradient.pi, gradient.delta, gradient.gamma


@kernel
def _count_certain_state(chains: Chains, weight: Floats, gradient: Latent) -> None:
    """Add the gradient that a user's graph is owed even in probabilities that cannot vary."""
    for unit in range(len(weight)):
        gradient.delta[chains.initial_pattern[unit], 0, 0] += weight[unit]
        for link in chains.link[chains.first[unit] : chains.first[unit + 1]]:
            moves = chains.link_moves[link]
            gradient.gamma[chains.link_pattern[link], 0, 0] += weight[unit] * moves


@kernel
def _all_below(rows: Ints, limit: int) -> bool:
    below = True
    for k in range(len(rows)):
        below &= rows[k] < limit
    return below
