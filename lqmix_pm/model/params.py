"""One set of parameter values, as plain arrays."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from lqmix_pm.data.arrays import Floats, Ints, Latent, Logits, Patterns
from lqmix_pm.kernels.hmm.logit import probabilities

from .blocks import Block, Constraint

if TYPE_CHECKING:
    from .laws.law import Law

_Map = Callable[[Floats], Floats]
_Shape = tuple[int, ...]

# From each constraint's values to unconstrained numbers, and back.
UNCONSTRAINED: dict[Constraint, tuple[_Map, _Map]] = {
    Constraint.REAL: (np.asarray, np.asarray),
    Constraint.POSITIVE: (np.log, np.exp),
    Constraint.PROBABILITY: (np.log, lambda free: softmax(free, axis=-1)),
    Constraint.CORRELATION: (np.arctanh, np.tanh),
    Constraint.LOGITS: (lambda logits: logits - logits.mean(axis=-2, keepdims=True), np.asarray),
}


@dataclass(frozen=True, slots=True)
class Params:
    """An array for each of `law.blocks`: the coefficients, the logits, the law's own, then those
    of its extensions.

    The blocks that a law derives from these come last, and are absent until they are computed.

    Every kind of model has every block: a model without components has one, with no terms.
    Several draws share one record by a leading axis on every array.
    """

    law: "Law"
    parts: tuple[Floats, ...]

    def __getitem__(self, block: Block) -> Floats:
        return self.parts[self.law.places[block.name]]

    def items(self) -> Iterator[tuple[Block, Floats]]:
        return zip(self.law.blocks, self.parts, strict=False)

    def map(self, change: Callable[[Block, Floats], Floats]) -> "Params":
        return Params(self.law, tuple(map(change, self.law.blocks, self.parts)))

    @property
    def beta(self) -> Floats:  # (fixed column,)
        return self.parts[0]

    @property
    def zeta(self) -> Floats:  # (component, time-constant column)
        return self.parts[1]

    @property
    def alpha(self) -> Floats:  # (state, time-varying column)
        return self.parts[2]

    @property
    def logits(self) -> Logits:
        return Logits(*self.parts[3:6])

    @property
    def own(self) -> tuple[Floats, ...]:
        """Return the law's own arrays."""
        return self.parts[6 : 6 + len(self.law.own_blocks)]

    @property
    def extra(self) -> tuple[Floats, ...]:
        """Return the arrays of the law's extensions."""
        return self.parts[6 + len(self.law.own_blocks) : self.law.n_core]

    @property
    def coef(self) -> Floats:
        """Return beta, zeta and alpha as the one new vector that the kernels take."""
        if self.beta.ndim == 1:
            return np.concatenate(self.parts[:3], axis=None)
        flat = [part.reshape(*self.beta.shape[:-1], -1) for part in (self.zeta, self.alpha)]
        return np.concatenate([self.beta, *flat], axis=-1)

    @property
    def core(self) -> "Params":
        """Return only what the likelihood reads."""
        return Params(self.law, self.parts[: self.law.n_core])

    @property
    def derived(self) -> tuple[Floats, ...]:
        return self.parts[self.law.n_core :]

    @property
    def effects(self) -> "Params":
        """Return the parameters whose coefficients give each class's quantile."""
        return Params(self.law, (*self.derived[:3], *self.core.parts[3:])) if self.derived else self

    def moved(self, change: Callable[["Params"], Floats]) -> "Params":
        """Replace the coefficients by `change` of them: the likelihood's, and any derived ones."""
        moved = self.with_coef(change(self))
        if not self.derived:
            return moved
        effects = self._cut(change(self.effects), self.derived[:3])
        return Params(self.law, (*moved.core.parts, *effects, *self.derived[3:]))

    def replaced(self, values: Mapping[Block, ArrayLike]) -> "Params":
        """Return a copy with new values, which broadcast, in some blocks."""
        return self.map(lambda block, part: np.full(part.shape, values.get(block, part), float))

    def with_coef(self, coef: Floats) -> "Params":
        return Params(self.law, (*self._cut(coef, self.parts[:3]), *self.parts[3:]))

    def with_logits(self, logits: Iterable[Floats]) -> "Params":
        return Params(self.law, (*self.parts[:3], *logits, *self.parts[6:]))

    def viewing(self, vector: Floats) -> "Params":
        """Return arrays of these shapes that are views of `vector`."""
        return Params(self.law, tuple(self._cut(vector, self.parts)))

    def free(self) -> Floats:
        """Return all values as one vector with no constraints."""
        lead = self.beta.shape[:-1]
        parts = [self.law.freed(block, part) for block, part in self.items()]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)

    def with_free(self, vector: Floats) -> "Params":
        """Invert `free`. The leading axes are those of `vector`."""
        return self.viewing(vector).map(self.law.constrained)

    def _cut(self, vector: Floats, like: Iterable[Floats]) -> list[Floats]:
        places = _places(
            tuple([part.shape for part in like]), self.beta.ndim - 1, vector.shape[:-1]
        )
        return [vector[place].reshape(shape) for place, shape in places]

    @classmethod
    def stack(cls, draws: Sequence["Params"]) -> "Params":
        columns = zip(*(draw.parts for draw in draws), strict=True)
        return cls(draws[0].law, tuple(map(np.array, columns)))

    def unstack(self) -> list["Params"]:
        return [Params(self.law, parts) for parts in zip(*self.parts, strict=True)]

    def latent(self, patterns: Patterns) -> Latent:
        return Latent(*map(probabilities, patterns, self.logits))

    def take(self, components: Ints | Sequence[int], states: Ints | Sequence[int]) -> "Params":
        """Reorder, drop or repeat components and states, in every array that carries them."""
        chosen = {"component": components, "state": states, "next_state": states}

        def take(block: Block, part: Floats) -> Floats:
            for place, axis in enumerate(block.axes):
                if axis in chosen:
                    part = part.take(chosen[axis], axis=place)
            return part

        return self.map(take)


@lru_cache
def _places(shapes: tuple[_Shape, ...], n_lead: int, lead: _Shape) -> list[tuple[Any, _Shape]]:
    """Return where arrays lie in one vector, and their shapes with `lead` as the first axes."""
    own = [shape[n_lead:] for shape in shapes]
    ends = pairwise([0, *accumulate(map(math.prod, own))])
    return [(np.s_[..., a:b], lead + shape) for (a, b), shape in zip(ends, own, strict=True)]


def plain_logits(patterns: Patterns, pi: Floats, delta: Floats, gamma: Floats) -> Logits:
    """Return the logits that give these probabilities whatever the covariates."""
    logits = []
    with np.errstate(divide="ignore"):
        for pattern, probability in zip(patterns, (pi[None], delta[None], gamma), strict=True):
            logits.append(np.zeros((*probability.shape, pattern.shape[1])))
            logits[-1][..., 0] = np.log(probability)
    return Logits(*logits)
