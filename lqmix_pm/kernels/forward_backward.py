"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import numpy as np

from ..data.arrays import Chains, Floats, Latent
from .components import Sums, mix_components
from .jit import apart, loop
from .links import link_matrices, pull_back_links
from .recursions import sum_over_paths
from .shards import Split, sharded
from .units import set_by_unit, sum_by_unit
from .vectors import fill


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
    gradient in `log_emission`. Units of weight zero get a log-likelihood of zero.
    """
    G, m, _ = log_emission.shape
    n_units, links = len(unit_weight), link_matrices(chains, latent.gamma)
    d_pi, d_delta = np.zeros(latent.pi.shape), np.zeros(latent.delta.shape)
    gradient, d_links = Latent(d_pi, d_delta, np.zeros(latent.gamma.shape)), np.zeros(links.shape)
    sums = Sums(
        latent.pi, chains.membership_pattern, unit_weight, np.empty((G, n_units)),
        np.empty((G, n_units)), np.empty(n_units), d_pi,
    )  # fmt: skip
    if m == 1 and _are_ones(links) and _are_ones(latent.delta):
        _without_states(log_emission, chains, sums, smoothed, d_links, d_delta)
    else:
        sum_over_paths(log_emission, chains, links, latent.delta, sums, smoothed, d_links, d_delta)
    pull_back_links(chains, latent.gamma, d_links, gradient.gamma)
    return sums.loglik, gradient


@loop
def _are_ones(values: Floats) -> bool:
    result = True
    for k in range(len(values)):
        result &= values[k, 0, 0] == 1.0
    return result


@apart
def _without_states(
    log_emission: Floats, chains: Chains, sums: Sums, smoothed: Floats, d_links: Floats,
    d_delta: Floats,
) -> None:  # fmt: skip
    """Stand in for the recursions where there is one state, which is certain."""
    for g in range(len(smoothed)):
        fill(sums.mass[g], 1.0)
        sum_by_unit(sums.level[g], log_emission[g, 0], chains.first)
    mix_components(sums)
    for g in range(len(smoothed)):
        set_by_unit(smoothed[g, 0], sums.mass[g], chains.first)
    _count_certain_state(chains, sums.unit_weight, d_links, d_delta)


@loop
def _count_certain_state(chains: Chains, weight: Floats, d_links: Floats, d_delta: Floats) -> None:
    for unit in range(len(weight)):
        d_delta[np.uint64(chains.initial_pattern[unit]), 0, 0] += weight[unit]
        start, end = np.uint64(chains.first[unit]), np.uint64(chains.first[unit + 1])
        for i in range(start, end):  # a run of one link at a time, or each sum waits for the last
            after = i + np.uint64(1)
            if after == end or chains.link[after] != chains.link[i]:
                d_links[np.uint64(chains.link[i]), 0, 0] += weight[unit] * (after - start)
                start = after
