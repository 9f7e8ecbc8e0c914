"""Draw responses from the model."""

import numpy as np

from .. import ald
from ..data.arrays import Chains, Floats, Ints, Latent
from ..kernels.decoding import draw_classes
from ..kernels.links import link_matrices


def draw_responses(
    mu: Floats, sigma: Floats, qtl: Floats, chains: Chains, latent: Latent, rng: np.random.Generator
) -> tuple[Floats, Ints, Ints]:
    """Return each observation's response, component and state, from `locations`' `mu`."""
    n_obs = mu.shape[-1]
    links = link_matrices(chains, latent.gamma)
    component, state = draw_classes(chains, latent, links, rng.random((3, n_obs)))
    y = ald.random(mu[component, state, np.arange(n_obs)], sigma, qtl, seed=rng)
    return y, component, state
