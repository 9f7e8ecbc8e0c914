"""The likelihood with components and states summed out, and its gradient.

This is the only forward-backward pass in the package. EM reads the gradient as expected counts,
and PyMC hands it to NUTS. It knows no emission model.
"""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent
from lqmix_pm.kernels.compiler.decorators import apart, loop
from lqmix_pm.kernels.compiler.lanes import WIDTH, lanes_of
from lqmix_pm.kernels.compiler.memory import pointer, put, sums_of_lines
from lqmix_pm.kernels.compiler.units import lanes_between, set_between
from lqmix_pm.kernels.shards import Split, sharded

from .batches import sum_over_paths
from .components import Sums, mix_components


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
    smoothed: Floats,  # out: of the same shape, or the same array
) -> tuple[Floats, Latent]:
    """Return each unit's log-likelihood, and the gradient of their weighted sum in `latent`.

    `smoothed` receives weight * P(component, state | the unit's series), which is also the
    gradient in `log_emission`. Units of weight zero get a log-likelihood of zero. A lone state is
    certain, so the gradient in its `delta` and `gamma` is left at zero.
    """
    G, n_units = len(log_emission), len(unit_weight)
    d_pi, d_delta = np.zeros(latent.pi.shape), np.zeros(latent.delta.shape)
    gradient = Latent(d_pi, d_delta, np.zeros(latent.gamma.shape))
    loglik, room = np.empty(n_units), np.zeros((4 * G + 1) * WIDTH)
    level, size = pointer(room, 0), G * WIDTH
    sums = Sums(
        G, len(d_pi), pointer(latent.pi, 0), pointer(chains.membership_pattern, 0),
        pointer(unit_weight, 0), pointer(loglik, 0), pointer(d_pi, 0), level, pointer(level, size),
        pointer(level, 2 * size), pointer(level, 3 * size), pointer(level, 4 * size),
    )  # fmt: skip
    if has_certain_state(latent):
        _without_states(log_emission, chains, sums, smoothed)
    else:
        sum_over_paths(log_emission, chains, latent, sums, smoothed, gradient)
    return loglik, gradient


@loop
def has_certain_state(latent: Latent) -> bool:
    return latent.delta.shape[2] == 1 and _are_ones(latent.gamma) and _are_ones(latent.delta)


@loop
def _are_ones(values: Floats) -> bool:
    result = True
    for k in range(len(values)):
        result &= values[k, 0, 0] == 1.0
    return result


@apart
def _without_states(log_emission: Floats, chains: Chains, sums: Sums, smoothed: Floats) -> None:
    """Stand in for the recursions where there is one state, which is certain."""
    G, n_obs, n_units = sums.G, smoothed.shape[2], len(chains.first) - 1
    units, room = np.empty(WIDTH, np.int64), np.zeros(G * WIDTH * WIDTH)
    tiles = pointer(room, 0)
    for unit in range(0, n_units, WIDTH):
        first, count = pointer(chains.first, unit), min(n_units - unit, WIDTH)
        for lane in range(count):
            units[lane], start, end = unit + lane, first[lane], first[lane + 1]
            for g in range(G):
                own = lanes_between(pointer(log_emission, g * n_obs), start, end)
                put(tiles, (g * WIDTH + lane) * WIDTH, own)
        for g in range(G):
            put(sums.mass, g * WIDTH, lanes_of(1.0))
            put(sums.level, g * WIDTH, sums_of_lines(tiles, g * WIDTH * WIDTH))
        mix_components(sums, pointer(units, 0), count)
        for lane in range(count):
            start, end = first[lane], first[lane + 1]
            for g in range(G):
                set_between(pointer(smoothed, g * n_obs), start, end, sums.mass[g * WIDTH + lane])
