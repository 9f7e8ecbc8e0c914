"""A hidden chain that remembers its state at the last known response.

A serial error depends on that state as well as on the present one. The pairs of the two are again a
Markov chain, so the same forward-backward pass serves. The pair (r, s) has the number r * m + s.
"""

from functools import cache

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent
from lqmix_pm.data.table import Mask
from lqmix_pm.kernels.hmm.links import link_matrices, pull_back_links


@cache
def _to_pairs(m: int) -> Floats:
    """Return the matrix that turns a link's moves into those of the pairs, in two kinds of step.

    After a known response the chain remembers its state there, and otherwise what it did before.
    """
    same = np.eye(m)
    # (kind of step, remembered, last state, newly remembered)
    memory = np.array(np.broadcast_arrays(same[None], same[:, None]))
    return np.einsum("kqar,ab,st->btkqars", memory, same, same).reshape(m * m, -1)


class StatePairs:
    def __init__(self, chains: Chains, latent: Latent, known: Mask) -> None:
        self._plain, self._m = (chains, latent), latent.gamma.shape[-1]
        m, same = self._m, np.eye(self._m)
        links = link_matrices(chains, latent.gamma).reshape(-1, m * m)
        moves = (links @ _to_pairs(m)).reshape(-1, m * m, m * m)
        delta = (latent.delta[..., None] * same).reshape(-1, 1, m * m)
        self.latent = Latent(latent.pi, delta, np.ascontiguousarray(moves))
        self.chains = chains._replace(
            link=2 * chains.link + ~np.roll(known, 1),
            link_moves=np.ones(len(moves), np.int64),
            link_pattern=np.arange(len(moves)),
        )

    def widened(self, values: Floats) -> Floats:
        """Give each pair the value of its present state."""
        return values if values.shape[1] == 1 else np.tile(values, (1, self._m, 1))

    def narrowed(self, weight: Floats) -> Floats:
        """Sum (class, pair, observation) over the last state."""
        return weight.reshape(len(weight), self._m, self._m, -1).sum(axis=1)

    def pull_back(self, gradient: Latent) -> Latent:
        """Carry a gradient in the pairs' probabilities back to the states'."""
        (chains, latent), m = self._plain, self._m
        on_links = (gradient.gamma.reshape(-1, 2 * m**4) @ _to_pairs(m).T).reshape(-1, m, m)
        on_gamma = np.zeros(latent.gamma.shape)
        pull_back_links(chains, latent.gamma, on_links, on_gamma)
        return Latent(gradient.pi, gradient.delta[..., :: m + 1], on_gamma)
