"""Walks along the chains that fitting does not need: filtering, Viterbi and simulation.

`links` is (link, state, next state), from `link_matrices`.
"""

import math

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.kernels.jit import kernel


@kernel
def forecast_probabilities(
    log_emission: Floats, chains: Chains, latent: Latent, links: Floats
) -> Floats:
    """Return P(component, state | the unit's earlier observations), shaped like the emissions."""
    G, m, _ = log_emission.shape
    result, joint = np.zeros(log_emission.shape), np.empty((G, m))
    for unit in range(len(chains.first) - 1):
        pi = latent.pi[chains.membership_pattern[unit], 0]
        delta = latent.delta[chains.initial_pattern[unit], 0]
        for g in range(G):
            for s in range(m):
                joint[g, s] = pi[g] * delta[s]
        for i in range(chains.first[unit], chains.first[unit + 1]):
            largest, total = -np.inf, 0.0
            for g in range(G):
                for s in range(m):
                    for r in range(m):
                        result[g, s, i] += joint[g, r] * links[chains.link[i], r, s]
                for s in range(m):
                    # The floor lets a class that early observations rule out come back later.
                    joint[g, s] = math.log(max(result[g, s, i], 1e-300)) + log_emission[g, s, i]
                    largest = max(largest, joint[g, s])
            for g in range(G):
                for s in range(m):
                    joint[g, s] = math.exp(joint[g, s] - largest)
                    total += joint[g, s]
            for g in range(G):
                for s in range(m):
                    joint[g, s] /= total
    return result


@kernel
def viterbi(
    log_emission: Floats, chains: Chains, latent: Latent, links: Floats
) -> tuple[Ints, Ints]:
    """Return each observation's component and state on its unit's jointly most likely path."""
    G, m, n_obs = log_emission.shape
    components, states = np.zeros(n_obs, np.int64), np.zeros(n_obs, np.int64)
    came_from, score, previous = np.zeros((n_obs, m), np.int64), np.empty(m), np.empty(m)
    for unit in range(len(chains.first) - 1):
        first, end, best = chains.first[unit], chains.first[unit + 1], -np.inf
        delta = latent.delta[chains.initial_pattern[unit], 0]
        for g in range(G):
            for s in range(m):
                start = 0.0
                for r in range(m):
                    start += delta[r] * links[chains.link[first], r, s]
                score[s] = np.log(start * latent.pi[chains.membership_pattern[unit], 0, g])
                score[s] += log_emission[g, s, first]
            for i in range(first + 1, end):
                score, previous = previous, score
                for s in range(m):
                    score[s] = -np.inf
                    for r in range(m):
                        value = previous[r] + np.log(links[chains.link[i], r, s])
                        if value + log_emission[g, s, i] > score[s]:
                            score[s], came_from[i, s] = value + log_emission[g, s, i], r
            for last in range(m):
                if score[last] > best:
                    best, state = score[last], last
                    for i in range(end - 1, first - 1, -1):
                        components[i], states[i], state = g, state, came_from[i, state]
    return components, states


@kernel
def draw_classes(
    chains: Chains, latent: Latent, links: Floats, uniform: Floats
) -> tuple[Ints, Ints]:
    """Return a random component and state for each observation. `uniform` is (3, observation)."""
    components, states = np.empty(len(chains.link), np.int64), np.empty(len(chains.link), np.int64)
    for unit in range(len(chains.first) - 1):
        first = chains.first[unit]
        component = _pick(latent.pi[chains.membership_pattern[unit], 0], uniform[0, first])
        state = _pick(latent.delta[chains.initial_pattern[unit], 0], uniform[1, first])
        for i in range(first, chains.first[unit + 1]):
            state = _pick(links[chains.link[i], state], uniform[2, i])
            components[i], states[i] = component, state
    return components, states


@kernel
def _pick(probability: Floats, uniform: float) -> int:
    for k in range(len(probability) - 1):
        uniform -= probability[k]
        if uniform < 0.0:
            return k
    return len(probability) - 1
