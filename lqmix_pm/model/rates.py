"""States that move in continuous time, by a matrix of rates.

A move's logit against staying is here the logarithm of its rate for each usual gap. The two are
close for a slow chain, so starts, relabelling and covariates serve both kinds of chain.
"""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.kernels.hmm.exponential import REACH, exponential_steps, pull_back_exponential

from .blocks import Block, Constraint

RATE = Block(
    "rate", "Rates of moving, from state to state", ("state", "next_state"), Constraint.RATES
)
_FASTEST = 30.0  # of a logarithm; a trial step may go anywhere


def generators(log_rates: Floats) -> Floats:
    """Return matrices of rates whose rows sum to zero, from (..., state, next state)."""
    same = np.eye(log_rates.shape[-1])
    moves = np.exp(log_rates.clip(max=700)) * (1 - same)
    return moves - same * moves.sum(axis=-1, keepdims=True)


def against_staying(logits: Floats) -> Floats:
    """Take each origin's own class off (..., origin, class, term)."""
    origins = np.arange(logits.shape[-3])
    with np.errstate(invalid="ignore"):
        return logits - logits[..., origins, origins, None, :]


class Gaps:
    """A chain with a transition matrix for each observation: the exponential of rates times gap."""

    def __init__(
        self, chains: Chains, latent: Latent, logits: Floats, patterns: Floats, gap: Floats
    ) -> None:
        pattern, each = pattern_of(chains, "transition"), np.arange(len(gap))
        log_rates = patterns @ against_staying(np.maximum(logits, -1e3)).mT
        rates = generators(log_rates.swapaxes(0, 1).clip(max=_FASTEST)).transpose(1, 2, 0)
        scaled = rates.take(pattern, axis=-1) * gap
        size = 2 * np.nan_to_num(scaled.max(initial=0.0)) * (len(logits) - 1)
        n_squarings = int(np.ceil(np.log2(max(size / REACH, 1.0))))
        self._design, self._scaled = patterns[pattern], scaled * 0.5**n_squarings
        self._steps = exponential_steps(self._scaled, n_squarings)
        moves = np.add(self._steps[-1].transpose(2, 0, 1), np.eye(len(logits)), order="C")
        self.latent = latent._replace(gamma=moves.clip(min=0))
        self.chains = chains._replace(link=each, link_moves=np.ones_like(each), link_pattern=each)

    def pull_back(self, on_matrices: Floats) -> Floats:
        """Turn a gradient in (observation, state, next state) into that in the logits."""
        gradient = on_matrices.transpose(1, 2, 0).copy()
        on_scaled = pull_back_exponential(self._scaled, self._steps, gradient)
        on_moves = ((on_scaled - np.diagonal(on_scaled).T[:, None]) * self._scaled) @ self._design
        return on_moves - np.eye(len(on_moves))[..., None] * on_moves.sum(axis=1, keepdims=True)
