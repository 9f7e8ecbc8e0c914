"""One set of parameter values, as plain arrays."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Ints, Latent, Logits, Patterns
from ..kernels.logit import probabilities


class Params(NamedTuple):
    """Every kind of model has every field: a model without components has one, with no terms.

    Several draws share one record by a leading axis on every field.
    """

    beta: Floats  # (fixed column,)
    zeta: Floats  # (component, time-constant column)
    alpha: Floats  # (state, time-varying column)
    logits: Logits
    sigma: Floats  # (response,)

    @property
    def coef(self) -> Floats:
        """Return beta, zeta and alpha as the one new vector that the kernels take."""
        flat = [part.reshape(*self.sigma.shape[:-1], -1) for part in (self.zeta, self.alpha)]
        return np.concatenate([self.beta, *flat], axis=-1)

    def with_coef(self, coef: Floats) -> "Params":
        first_zeta = self.beta.shape[-1]
        first_alpha = first_zeta + self.zeta.shape[-2] * self.zeta.shape[-1]
        zeta = coef[..., first_zeta:first_alpha].reshape(self.zeta.shape)
        alpha = coef[..., first_alpha:].reshape(self.alpha.shape)
        return Params(coef[..., :first_zeta], zeta, alpha, self.logits, self.sigma)

    @property
    def parts(self) -> tuple[Floats, ...]:
        return (self.beta, self.zeta, self.alpha, *self.logits, self.sigma)

    @classmethod
    def from_parts(cls, parts: Iterable[Floats]) -> "Params":
        beta, zeta, alpha, membership, initial, transition, sigma = parts
        return cls(beta, zeta, alpha, Logits(membership, initial, transition), sigma)

    @classmethod
    def stack(cls, draws: Sequence["Params"]) -> "Params":
        return cls.from_parts(map(np.array, zip(*(draw.parts for draw in draws), strict=True)))

    def unstack(self) -> list["Params"]:
        return [self.from_parts(parts) for parts in zip(*self.parts, strict=True)]

    def mean_error(self, qtl: Floats) -> float:
        """Return the errors' mean absolute size, averaged over the responses."""
        return float(np.mean(self.sigma * (1 - 2 * qtl + 2 * qtl**2) / (qtl * (1 - qtl))))

    def latent(self, patterns: Patterns) -> Latent:
        return Latent(*map(probabilities, patterns, self.logits))

    def take(self, components: Ints | Sequence[int], states: Ints | Sequence[int]) -> "Params":
        """Reorder, drop or repeat components and states, in every array that carries them."""
        membership, initial, transition = self.logits
        logits = Logits(
            membership.take(components, axis=1),
            initial.take(states, axis=1),
            transition.take(states, axis=0).take(states, axis=1),
        )
        zeta, alpha = self.zeta.take(components, axis=0), self.alpha.take(states, axis=0)
        return Params(self.beta, zeta, alpha, logits, self.sigma)


def plain_logits(patterns: Patterns, pi: Floats, delta: Floats, gamma: Floats) -> Logits:
    """Return the logits that give these probabilities whatever the covariates."""
    logits = []
    for pattern, probability in zip(patterns, (pi[None], delta[None], gamma), strict=True):
        logits.append(np.zeros((*probability.shape, pattern.shape[1])))
        with np.errstate(divide="ignore"):
            logits[-1][..., 0] = np.log(probability)
    return Logits(*logits)
