"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import unsigned

from .components import mix_components
from .links import link_matrices, pull_back_links
from .recursions import Markov, Trellis, run_backward, run_forward


@kernel
def forward_backward(
    log_emission: Floats,  # (component, state, observation)
    chains: Chains,
    latent: Latent,
    unit_weight: Floats,  # (unit,)
    smoothed: Floats,  # out: of the same shape, or the same array
) -> tuple[Floats, Latent]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum in `latent`.

    `smoothed` receives weight * P(component, state | the unit's series), which is also the
    gradient in `log_emission`. Units of weight zero get a log-likelihood of zero. A lone state is
    certain, so the gradient in its `delta` and `gamma` is left at zero.
    """
    pi, delta, gamma = latent
    gradient = Latent(np.zeros(pi.shape), np.zeros(delta.shape), np.zeros(gamma.shape))
    loglik = np.empty(len(unit_weight))
    if has_certain_state(latent):
        _without_states(log_emission, chains, latent, unit_weight, loglik, smoothed, gradient)
    else:
        _with_states(log_emission, chains, latent, unit_weight, loglik, smoothed, gradient)
    return loglik, gradient


@kernel
def has_certain_state(latent: Latent) -> bool:
    result = latent.delta.shape[2] == 1
    for values in (latent.delta, latent.gamma):
        for pattern in range(len(values)):
            result &= values[pattern, 0, 0] == 1.0
    return result


@kernel
def _with_states(
    log_emission: Floats,
    chains: Chains,
    latent: Latent,
    unit_weight: Floats,
    loglik: Floats,
    smoothed: Floats,
    gradient: Latent,
) -> None:
    (G, m, n_obs), n_units = log_emission.shape, len(unit_weight)
    markov = Markov(latent.delta, link_matrices(chains, latent.gamma))
    emission, forward = np.empty((G, m, n_obs)), np.empty((G, n_obs + n_units, m))
    given = np.empty((G, n_units))
    for g in range(G):
        trellis = Trellis(log_emission[g], emission[g], forward[g])
        run_forward(trellis, chains, markov, unit_weight, given[g])

    pattern = chains.membership_pattern
    weight = mix_components(given, latent.pi, pattern, unit_weight, loglik, gradient.pi)

    on_markov = Markov(gradient.delta, np.zeros(markov.links.shape))
    for g in range(G):
        trellis = Trellis(log_emission[g], emission[g], forward[g])
        run_backward(trellis, chains, markov, weight[g], smoothed[g], on_markov)
    pull_back_links(chains, latent.gamma, on_markov.links, gradient.gamma)


@kernel
def _without_states(
    log_emission: Floats,
    chains: Chains,
    latent: Latent,
    unit_weight: Floats,
    loglik: Floats,
    smoothed: Floats,
    gradient: Latent,
) -> None:
    """With one certain state, the recursions come down to a sum over each unit's observations."""
    G, n_units, first = len(log_emission), len(unit_weight), chains.first
    given = np.empty((G, n_units))
    for g in range(G):
        for unit in range(n_units):
            total = 0.0
            for i in range(first[unit], first[unit + 1]):
                total += log_emission[g, 0, unsigned(i)]
            given[g, unit] = total

    pattern = chains.membership_pattern
    weight = mix_components(given, latent.pi, pattern, unit_weight, loglik, gradient.pi)

    for g in range(G):
        for unit in range(n_units):
            own = weight[g, unit]
            for i in range(first[unit], first[unit + 1]):
                smoothed[g, 0, unsigned(i)] = own
