"""Shrinkage: a normal prior on the law's free values, with variances learnt from the data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.blocks import LOGITS, Block
from lqmix_pm.model.params import Params

from .blocks import BY_COMPONENT, BY_STATE, MEAN, MEANS, SD, SHIFT, STRETCH, TILT, WEIGHT
from .law import Flexible

# Before the data speak, a term changes the spread by this share for each standard deviation.
_USUAL_EFFECT = 0.15
# A tilt much larger than this has all the effect that it can have, so a looser prior would only
# let values run off, and make room for more maxima.
_LARGEST_EFFECT, _OF_KERNELS = 0.6, (1, 2)  # the families of the tilts and the shifts
_LENT = 3.0  # values that a family lends each of its groups
# Fixed precisions. Normal effects hide the errors' finer shape, so there they are higher.
_KERNELS = {WEIGHT: 0.5, SD: 1.0, MEAN: 0.1}
_BEHIND_EFFECTS = {WEIGHT: 1.5, SD: 3.0, MEAN: 2.0}
_RATES = 0.01  # beyond some rate no data tell how fast a chain is, and it would run off
# Precisions of a smooth's gentlest bend, against the errors': its first, and one that is a line.
_LOOSE, _STRAIGHT = 0.01, 1e6


def bend_sds(law: Flexible) -> Floats:
    """Return, for each fixed column that is a smooth's bend, the sd of its prior."""
    smoothing, learnt = law.smoothing, law.tuning.precision
    precision = (
        np.full(smoothing.n_smooths, _LOOSE) if learnt is None else learnt[-smoothing.n_smooths :]
    )
    sizes = law.constants.guard_width[smoothing.response] * smoothing.size
    return sizes / np.sqrt(precision[smoothing.smooth])


class Penalty(NamedTuple):
    """A quadratic form in `Params.free()`, on the standard scale."""

    moves: Floats  # (value, value) projects on the directions that estimation may take
    deviations: Floats  # (value, value) takes off the means that the prior leaves alone
    units: Floats  # (value,) in which the precisions are measured
    fixed: Floats  # (value,) the precisions that only keep values from running off
    group: Ints  # (value,) the group whose precision is learnt, or -1
    widths: Floats  # (group of the spread,) the columns of its term
    family: Ints  # (group of the spread,) groups of one family lend each other strength
    n_smooths: int  # their groups come last

    @classmethod
    def of(cls, law: Flexible, like: Params) -> "Penalty":
        n_terms = int(law.spread_term.max(initial=-1)) + 1
        movable = np.ones(sum(part.size for part in like.parts))
        numbered = like.viewing(np.arange(len(movable), dtype=float))
        places = {block: index.astype(np.int64) for block, index in numbered.items()}
        for block, index in places.items():
            movable[index] = np.logical_not(law.held(block))

        def laid_out(values: Mapping[Block, ArrayLike], otherwise: float) -> Floats:
            filled = np.full(len(movable), float(otherwise))
            for block in values.keys() & places.keys():
                filled[places[block]] = values[block]
            return np.where(movable, filled, otherwise)

        moves, deviations = np.diag(movable), np.diag(movable)
        for block, index in places.items():
            if axis := "kernel" if block == SD else block.centred:
                lines = np.moveaxis(index, block.axes.index(axis), -1)
                square = lines[..., :, None], lines[..., None, :]
                deviations[square] -= movable[lines][..., None] / lines.shape[-1]
                moves[square] = moves[square] if block == SD else deviations[square]
        length = law.constants.guard_width
        smoothing, beta = law.smoothing, MEANS[0]
        sizes = dict.fromkeys((STRETCH, TILT), smoothing.spread_size)
        sizes |= {SHIFT: length[law.constants.owner] * smoothing.spread_size, MEAN: length[:, None]}
        units = laid_out({beta: length[smoothing.response] * smoothing.size, **sizes}, 1.0)
        kernels = _BEHIND_EFFECTS if law.unit_effects else _KERNELS
        ridges = {block: each.ridge for each in law.extensions for block in each.blocks}
        ridges[LOGITS[2]] = _RATES * law.has_rates
        fixed = laid_out(kernels | ridges, 0.0)
        groups = {
            block: k * n_terms + law.spread_term for k, block in enumerate((STRETCH, TILT, SHIFT))
        }
        groups |= {BY_COMPONENT: np.array(3 * n_terms), BY_STATE: np.array(3 * n_terms + 1)}
        groups[beta] = np.where(smoothing.smooth < 0, -1, 3 * n_terms + 2 + smoothing.smooth)
        widths = np.r_[np.tile(law.spread_widths, 3), 1, 1]
        family = np.repeat(np.arange(5), [n_terms] * 3 + [1, 1])
        group = laid_out(groups, -1).astype(np.int64)
        return cls(moves, deviations, units, fixed, group, widths, family, smoothing.n_smooths)

    def first_precision(self) -> Floats:
        """Share twice the usual effect out among a family's terms, and a term's columns."""
        spread = self.widths * np.bincount(self.family)[self.family] / (2 * _USUAL_EFFECT) ** 2
        return np.r_[spread, np.full(self.n_smooths, _LOOSE)]

    def matrix(self, precision: Floats | None) -> Floats:
        learnt = np.r_[self.first_precision() if precision is None else precision, 0.0]
        return self.deviations * ((self.fixed + learnt[self.group]) / self.units**2)

    @property
    def moving(self) -> NDArray[np.bool_]:
        return np.diag(self.moves) > 1e-9

    def inverse(self, matrix: Floats) -> Floats:
        """Invert it among the values that move, which under a wide factor are few of them."""
        inverse, square = np.zeros(matrix.shape), np.ix_(self.moving, self.moving)
        inverse[square] = np.linalg.inv(matrix[square])
        return inverse

    def learnt(self, precision: Floats | None, free: Floats, curvature: Floats) -> Floats:
        """Return the precisions that a quadratic likelihood around the maximum `free` supports.

        Each step sets a group's variance to its sum of squares over its degrees of freedom
        (MacKay, 1992), with a few values of its family's usual size added to both. That size is
        learnt in the same way, and the values of one group, such as a factor's, share it out.
        """
        precision = self.first_precision() if precision is None else precision
        count, anchor = len(self.family), _USUAL_EFFECT**2 / np.bincount(self.family)[self.family]
        pull, usual = (curvature + self.matrix(precision)) @ free, anchor
        least = np.isin(self.family, _OF_KERNELS) * self.widths / _LARGEST_EFFECT**2
        for _ in range(30):
            matrix = self.matrix(precision)
            inverse = self.inverse(curvature + matrix)
            used, bends = np.split(self._used(inverse, matrix), [count])
            sizes = self._by_group((self.deviations @ (inverse @ pull) / self.units) ** 2)
            squares, roughness = np.split(sizes, [count])
            spread = np.maximum((used + _LENT) / (squares + _LENT * usual / self.widths), least)
            smooths = (bends / (roughness + 1e-300)).clip(1e-12, _STRAIGHT)
            before, precision = precision, np.r_[spread, np.where(bends > 1e-6, smooths, _STRAIGHT)]
            vote = 1 / used.clip(min=1)  # no group outweighs the rest of its family
            seen, votes = (
                np.bincount(self.family, vote * x)[self.family] for x in (spread * squares, used)
            )
            usual = (usual * seen + anchor) / (votes + 1)
            if np.abs(np.log(precision / before)).max() < 0.02:
                break
        return precision

    def smooth_df(self, precision: Floats | None, curvature: Floats) -> Floats:
        """Return the degrees of freedom that each smooth's bends keep."""
        matrix = self.matrix(precision)
        return self._used(self.inverse(curvature + matrix), matrix)[len(self.family) :]

    def _used(self, inverse: Floats, matrix: Floats) -> Floats:
        held = np.einsum("ij,ij->i", inverse, matrix)
        return self._by_group((np.diag(self.deviations) - held).clip(min=0))

    def _by_group(self, values: Floats) -> Floats:
        shrunk = self.group >= 0
        return np.bincount(self.group[shrunk], values[shrunk], len(self.family) + self.n_smooths)

    def spared(self, precision: Floats | None, curvature: Floats) -> float:
        """Return the degrees of freedom that the penalty takes off."""
        matrix = self.matrix(precision)
        return float(np.vdot(self.inverse(curvature + matrix), matrix))
