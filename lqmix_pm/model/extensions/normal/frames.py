"""Where each unit's nodes lie.

A working model with normal errors has a posterior in closed form, which follows the parameters.
A unit's frame then shifts and stretches that to cover its true posterior. Frames stay fixed while
parameters move, so the likelihood is a smooth function with an exact gradient.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.nodes import Frame, Rule, inverse_factor, place
from lqmix_pm.model.arrays import Arrays, Shard, effect_columns, rows_of


class Frames(NamedTuple):
    """A `Frame` for each component, along a first axis."""

    precision: Floats
    information: Floats
    affine: Floats

    @classmethod
    def first(cls, arrays: Arrays, root: Floats, residual: Floats, scale: Floats) -> "Frames":
        """`residual` is (component, state, observation) at zero effects."""
        frames = (_first_frame(arrays, root, own, scale) for own in residual)
        return cls(*map(np.array, zip(*frames, strict=True)))

    def of_component(self, component: int) -> Frame:
        return Frame(self.precision[component], self.information[component], self.affine[component])

    def take(self, arrays: Arrays, units: Ints) -> "Frames":
        precision = self.precision.take(rows_of(arrays.chains, units)[1], axis=-1)
        return Frames(precision, *(each.take(units, axis=-1) for each in self[1:]))

    def cut(self, shard: Shard) -> "Frames":
        rows = slice(shard.data.start, shard.data.start + len(shard.data.y))
        parts = (self.precision[:, rows], *(each[..., shard.units] for each in self[1:]))
        return Frames(*map(np.ascontiguousarray, parts))

    def refitted(self, rule: Rule, posterior: Floats) -> tuple["Frames", NDArray[np.bool_]]:
        """Match the moments of `posterior` (class, unit), and mark the units that moved much."""
        by_component = posterior.reshape(len(self.affine), len(rule.points), -1)
        pairs = zip(self.affine, by_component, strict=True)
        affine, moved = zip(*(_refitted(rule, *pair) for pair in pairs), strict=True)
        return self._replace(affine=np.array(affine)), np.any(moved, axis=0)


def _first_frame(arrays: Arrays, root: Floats, residual: Floats, scale: Floats) -> Frame:
    """Fit the working model robustly. `residual` is (state, observation)."""
    z, first, interval = effect_columns(arrays), arrays.chains.first, arrays.extras.interval
    known = ~np.isnan(residual[0])
    centre, loading = np.where(known, residual.mean(axis=0), 0), root @ z
    variance = scale[arrays.data.response] ** 2 + np.where(known, residual.var(axis=0), 0)
    trust = 1.25 * known
    if interval is not None:  # a limit says little on where a response lies
        trust = trust * np.where(np.isinf(interval).any(axis=0), 0.2, 1)
    surprise = centre**2 / (1 + np.sum(loading**2, axis=0) / variance)
    # States can split a posterior in two, so those frames begin wide.
    affine = np.eye(len(root), 1 + len(root), 1) * (1.0 if len(residual) == 1 else 1.5)
    affine = np.repeat(affine[..., None], len(first) - 1, -1)
    only_the_mode = Rule(np.eye(1, 1 + len(root)), np.zeros(1))
    for _ in range(3):
        precision = trust / (variance + surprise / 4)
        information = np.add.reduceat(z[:, None] * (z * precision), first[:-1], axis=-1)
        frame = Frame(precision, information, affine)
        surprise = (centre - place(z, first, residual, frame, only_the_mode, root).to_shift[0]) ** 2
    return frame


def _refitted(rule: Rule, affine: Floats, posterior: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    points, size, mass = rule.points, len(affine), posterior.sum(axis=0)
    products = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    moments = (products.T @ posterior).reshape(1 + size, 1 + size, -1) / np.fmax(mass, 1e-300)
    moments[..., ~(mass > 1e-9)] = np.eye(1 + size)[..., None]  # a unit that is elsewhere stays put
    mean = moments[0, 1:]
    # A posterior that falls between the nodes shows no spread, so a frame shrinks by steps.
    stretch, inverse = inverse_factor(moments[1:, 1:] - mean[:, None] * mean, 0.4)
    if np.abs(points).max() > 5:  # keep a small, remote mode within reach
        gaps = np.einsum("kjn,gjn->gkn", inverse, points[:, 1:, None] - mean)
        squares = np.sum(gaps**2, axis=1) * (posterior > np.fmax(2e-5 * mass, 1e-9))
        stretch *= np.sqrt(squares.max(axis=0) / 6**2).clip(1, 2)
    change = np.concatenate([mean[:, None], stretch], axis=1)
    new = np.einsum("kjn,jcn->kcn", affine[:, 1:], change, order="C")
    new[:, 0] += affine[:, 0]
    moved = np.abs(mean).max(axis=0) > 0.8
    return new, moved | (np.abs(np.log(np.diagonal(stretch))).max(axis=1) > 0.4)
