"""Shrinkage: a normal prior on the law's free values, with variances learnt from the data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...data.arrays import Floats, Ints
from ..blocks import Block
from ..params import Params
from .blocks import BY_COMPONENT, BY_STATE, MEAN, SD, STRETCH, TILT, WEIGHT
from .law import Flexible

# Before the data speak, a term changes the spread by this share for each standard deviation.
_USUAL_EFFECT = 0.15


class Penalty(NamedTuple):
    """A quadratic form in `Params.free()`, on the standard scale."""

    moves: Floats  # (value, value) projects on the directions that estimation may take
    deviations: Floats  # (value, value) takes off the means that the prior leaves alone
    fixed: Floats  # (value,) the precision of those that only keep the kernels apart from chance
    group: Ints  # (value,) the group whose precision is learnt, or -1
    family: Ints  # (group,) groups of one family lend each other strength

    @classmethod
    def of(cls, law: Flexible, like: Params) -> "Penalty":
        n_terms = int(law.term.max(initial=-1)) + 1

        def laid_out(values: Mapping[Block, ArrayLike], otherwise: float) -> Floats:
            filled = like.map(lambda block, part: np.full(part.shape, values.get(block, otherwise)))
            parts = [np.where(law.held(block), otherwise, part) for block, part in filled.items()]
            return np.concatenate(parts, axis=None)

        movable = laid_out(dict.fromkeys(law.blocks, 1.0), 0.0)
        moves, deviations = np.diag(movable), np.diag(movable)
        for block, index in like.viewing(np.arange(len(movable), dtype=float)).items():
            if axis := "kernel" if block == SD else block.centred:
                lines = np.moveaxis(index.astype(np.int64), block.axes.index(axis), -1)
                square = lines[..., :, None], lines[..., None, :]
                deviations[square] -= movable[lines][..., None] / lines.shape[-1]
                moves[square] = moves[square] if block == SD else deviations[square]
        reach = 3 * law.constants.lengths[:, 1:]
        fixed = laid_out({WEIGHT: 0.5, SD: 1.0, MEAN: reach**-2.0}, 0.0)
        last = 2 * n_terms + 1
        group = laid_out(
            {STRETCH: law.term, TILT: n_terms + law.term, BY_COMPONENT: last - 1, BY_STATE: last},
            -1,
        )
        family = np.repeat([0, 1, 2, 3], [n_terms, n_terms, 1, 1])
        return cls(moves, deviations, fixed, group.astype(np.int64), family)

    def first_precision(self) -> Floats:
        """Share the usual effect out among a family's values, so that many stay small together."""
        sizes = np.bincount(self.family[self.group[self.group >= 0]], minlength=4)[self.family]
        return np.maximum(sizes / 8, 1) / (2 * _USUAL_EFFECT) ** 2

    def matrix(self, precision: Floats | None) -> Floats:
        learnt = np.r_[self.first_precision() if precision is None else precision, 0.0]
        return self.deviations * (self.fixed + learnt[self.group])

    def learnt(self, precision: Floats | None, free: Floats, curvature: Floats) -> Floats:
        """Return the precisions that a quadratic likelihood around the maximum `free` supports.

        Each step sets a group's precision to its degrees of freedom over its sum of squares
        (MacKay, 1992), with one more value of its family's usual size added to both.
        """
        precision = self.first_precision() if precision is None else precision
        shrunk, count = self.group >= 0, len(self.family)
        pull = (curvature + self.matrix(precision)) @ free
        for _ in range(25):
            matrix = self.matrix(precision)
            inverse = np.linalg.inv(curvature + matrix)
            used = np.diag(self.deviations) - np.einsum("ij,ij->i", inverse, matrix)
            squares = (self.deviations @ (inverse @ pull)) ** 2
            used, squares = (
                np.bincount(self.group[shrunk], x[shrunk], count) for x in (used, squares)
            )
            members = np.bincount(self.family)[self.family]
            total = np.bincount(self.family, precision)[self.family]
            usual = (members + 1) / (total + _USUAL_EFFECT**-2)
            before, precision = precision, (used.clip(min=0) + 1) / (squares + usual)
            if np.abs(np.log(precision / before)).max() < 0.01:
                break
        return precision

    def spared(self, precision: Floats | None, curvature: Floats) -> float:
        """Return the degrees of freedom that the penalty takes off."""
        matrix = self.matrix(precision)
        return float(np.vdot(np.linalg.inv(curvature + matrix), matrix))
