"""A mixture of Student laws that covers some draws. Its parts are called patches.

The kernels' labels are arbitrary, so each mode has a copy for every order of them. Chains find only
some copies, and a mode must not weigh more because more of its copies were found. So every patch
stands for all of its own.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from lqmix_pm.data.arrays import Floats, Ints

DRAWS_FOR_EACH_VALUE = 10  # that a chain needs, for its two patches
_DF = 30.0  # a proposal's tails must not be lighter than its target's
_ROUNDS = 12
_AT_ONCE = 250  # draws
_APART = 4.0  # standard deviations between patches of different modes


class Cover:
    """`copies` (copy, value, value) are the matrices that take a row to each of its copies."""

    def __init__(self, copies: Floats, weight: Floats, centre: Floats, scatter: Floats) -> None:
        self.copies, self.weight, self.centre = copies, weight / weight.sum(), centre
        self.root = np.linalg.cholesky(scatter)
        to_white = np.swapaxes(np.linalg.inv(self.root), 1, 2)
        self._to_white = np.einsum("cij,pjk->icpk", copies, to_white, optimize=True).copy()
        self._white_centre = np.einsum("pj,pjk->pk", centre, to_white)
        self._height = np.log(self.weight) - np.linalg.slogdet(self.root)[1]

    @classmethod
    def of(cls, chains: Floats, copies: Floats, rng: np.random.Generator) -> "Cover":
        """Fit (chain, draw, value) by stochastic EM, from one patch for each half of a chain."""
        # A point that a chain repeats could make a patch of no width.
        points = own = chains[:, 1:][np.diff(chains, axis=1).any(axis=-1)]
        count, size = points.shape
        patch, trust = np.arange(count) * 2 * len(chains) // count, np.ones(count)
        for _ in range(_ROUNDS):
            members = [patch == k for k in np.flatnonzero(np.bincount(patch) > 2 * size)]
            moments = (_moments(own[each], trust[each]) for each in members)
            cover = cls(copies, np.sum(members, axis=1), *map(np.array, zip(*moments, strict=True)))
            squares = cover._squares(points)
            copy, patch = choose(cover._logs(squares), rng)
            trust = (_DF + size) / (_DF + squares[np.arange(count), copy, patch])
            own = np.array([point @ copies[k] for point, k in zip(points, copy, strict=True)])
        return cover

    def by_patch(self, points: Floats) -> Floats:
        """Return the terms of the log density as (..., copy, patch), up to one constant."""
        return self._logs(self._squares(points))

    def log_density(self, points: Floats) -> Floats:
        return log_total(self.by_patch(points))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from the first copies. Any other would be the same point under other labels."""
        patch = rng.choice(len(self.weight), count, p=self.weight)
        white = rng.normal(size=(count, self.centre.shape[1]))
        white *= np.sqrt(_DF / rng.chisquare(_DF, (count, 1)))
        return self.centre[patch] + np.einsum("nij,nj->ni", self.root[patch], white)

    def modes(self, points: Floats) -> Ints:
        """Number each point's mode, which is a string of patches that lie close."""
        is_close = self._squares(self.centre).min(axis=1) < _APART**2
        patch = self.by_patch(points).max(axis=-2).argmax(axis=-1)
        return connected_components(is_close, directed=False)[1][patch]

    def _squares(self, points: Floats) -> Floats:
        if points.ndim > 1 and len(points) > _AT_ONCE:
            return np.concatenate([self._squares(half) for half in np.array_split(points, 2)])
        white = np.tensordot(points, self._to_white, 1) - self._white_centre
        return np.einsum("...i,...i->...", white, white)

    def _logs(self, squares: Floats) -> Floats:
        return self._height - (_DF + self.centre.shape[1]) / 2 * np.log1p(squares / _DF)


def log_total(logs: Floats) -> Floats:
    """Add up terms along (..., copy, patch)."""
    return np.logaddexp.reduce(logs, axis=(-2, -1))


def choose(logs: Floats, rng: np.random.Generator) -> tuple[Ints, ...]:
    """Draw a copy and a patch, with chances in proportion to these terms."""
    noisy = (logs + rng.gumbel(size=logs.shape)).reshape(*logs.shape[:-2], -1)
    return np.unravel_index(noisy.argmax(axis=-1), logs.shape[-2:])


def _moments(points: Floats, trust: Floats) -> tuple[Floats, Floats]:
    centre = trust @ points / trust.sum()
    return centre, (points - centre).T * trust @ (points - centre) / len(points)
