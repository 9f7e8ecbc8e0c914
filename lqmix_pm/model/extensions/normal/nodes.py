"""Lay a rule's nodes over each unit's posterior.

A working model with normal errors has a posterior in closed form, which follows the parameters.
A unit's frame then shifts and stretches that to cover its true posterior. Frames stay fixed while
parameters move, so the likelihood is a smooth function with an exact gradient.

Small matrices have the unit as their last axis.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.nodes import inverse_factor, place
from lqmix_pm.model.arrays import Arrays, Shard, rows_of

from .rule import Rule


class Frames(NamedTuple):
    precision: Floats  # (observation,) of the working model's errors
    information: Floats  # (effect, effect, unit) Z' precision Z
    affine: Floats  # (effect, 1 + effect, unit) a shift, then a lower triangular stretch

    @classmethod
    def first(cls, arrays: Arrays, root: Floats, residual: Floats, scale: Floats) -> "Frames":
        """Fit the working model robustly. `residual` is (state, observation) at zero effects."""
        z, first, reach = _columns(arrays), arrays.chains.first, arrays.extras.reach
        known = ~np.isnan(residual[0])
        centre, loading = np.where(known, residual.mean(axis=0), 0), root @ z
        variance = scale[arrays.data.response] ** 2 + np.where(known, residual.var(axis=0), 0)
        trust = 1.25 * known
        if reach is not None:  # a limit says little on where a response lies
            trust = trust * np.where(np.isinf(reach).any(axis=0), 0.2, 1)
        surprise = centre**2 / (1 + np.sum(loading**2, axis=0) / variance)
        # States can split a posterior in two, so those frames begin wide.
        affine = np.eye(len(root), 1 + len(root), 1) * (1.0 if len(residual) == 1 else 1.5)
        affine, origin = np.repeat(affine[..., None], len(first) - 1, -1), np.eye(1, 1 + len(root))
        for _ in range(3):
            precision = trust / (variance + surprise / 4)
            information = np.add.reduceat(z[:, None] * (z * precision), first[:-1], axis=-1)
            mode = place(z, first, precision * centre, information, affine, origin, origin[0], root)
            surprise = (centre - mode.to_shift[0]) ** 2
        return cls(precision, information, affine)

    def take(self, arrays: Arrays, units: Ints) -> "Frames":
        precision = self.precision[rows_of(arrays.chains, units)[1]]
        return Frames(precision, *(each.take(units, axis=-1) for each in self[1:]))

    def cut(self, shard: Shard) -> "Frames":
        precision = self.precision[shard.data.start : shard.data.start + len(shard.data.y)]
        return Frames(
            precision, *(np.ascontiguousarray(each[..., shard.units]) for each in self[1:])
        )

    def refitted(self, rule: Rule, posterior: Floats) -> tuple["Frames", NDArray[np.bool_]]:
        """Match the moments of `posterior` (node, unit), and mark the units that moved much."""
        points, size = rule.points, len(self.affine)
        products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        moments = (products.T @ posterior).reshape(1 + size, 1 + size, -1)
        moments = np.where(moments[0, 0] > 0, moments, 0) / np.fmax(moments[0, 0], 1e-300)
        mean = moments[0, 1:]
        # A posterior that falls between the nodes shows no spread, so a frame shrinks by steps.
        stretch, inverse = inverse_factor(moments[1:, 1:] - mean[:, None] * mean, 0.4)
        if np.abs(points).max() > 5:  # keep a small, remote mode within reach
            gaps = np.einsum("kjn,gjn->gkn", inverse, points[:, 1:, None] - mean)
            squares = np.sum(gaps**2, axis=1) * (posterior > 2e-5 * posterior.sum(axis=0))
            stretch *= np.sqrt(squares.max(axis=0) / 6**2).clip(1, 2)
        change = np.concatenate([mean[:, None], stretch], axis=1)
        affine = np.einsum("kjn,jcn->kcn", self.affine[:, 1:], change, order="C")
        affine[:, 0] += self.affine[:, 0]
        moved = np.abs(mean).max(axis=0) > 0.8
        moved |= np.abs(np.log(np.diagonal(stretch))).max(axis=1) > 0.4
        return self._replace(affine=affine), moved


class Nodes:
    """Every unit's nodes at one set of parameters."""

    def __init__(
        self, arrays: Arrays, frames: Frames, rule: Rule, root: Floats, residual: Floats
    ) -> None:
        """`residual` is (state, observation) at zero effects."""
        self._root = root
        centre = residual[0] if len(residual) == 1 else residual.mean(axis=0)
        pulls = np.where(frames.precision > 0, frames.precision * centre, 0)
        self._placed = place(_columns(arrays), arrays.chains.first, pulls, *frames[1:], *rule, root)
        self.prior, self.level = self._placed.prior, self._placed.level
        self.shift = rule.points @ self._placed.to_shift  # (node, observation) added to mu

    @cached_property
    def effects(self) -> Floats:
        """Return (effect, node, unit)."""
        return np.tensordot(self._root.T, self._placed.u, 1)


def _columns(arrays: Arrays) -> Floats:
    assert arrays.extras.effects is not None
    return arrays.extras.effects
