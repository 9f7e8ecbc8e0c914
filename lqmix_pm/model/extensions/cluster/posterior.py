"""Each cluster's effects given its units' responses, as the nearest normal law.

A cluster adds up many units, so its posterior is close to normal. The nearest normal law maximises
a lower bound on the likelihood, which is exact for normal errors. That bound is an average over two
points for each effect, and each point costs one ordinary likelihood of all units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.arrays import Arrays

_MOST_SWEEPS = 40
_SETTLED = 1e-4  # of a posterior sd: a longer step is taken


class Found(NamedTuple):
    """The units' likelihood, with an offset on each observation."""

    loglik: Floats  # (unit,) weighted
    on_offset: Floats  # (observation,)
    on_free: Floats


class Normal(NamedTuple):
    """For each of some clusters or units, a normal law of u."""

    mean: Floats  # (..., effect)
    factor: Floats  # (..., effect, effect) lower triangular

    @classmethod
    def standard(cls, count: int, size: int) -> "Normal":
        return cls(np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1)))

    def at(self, point: Floats) -> Floats:
        return self.mean + self.factor @ point

    def points(self) -> Floats:
        """Return (point, ..., effect): averages over these are exact for cubics."""
        return np.array([self.at(point) for point in _cross(self.mean.shape[-1])])

    def divergence(self) -> Floats:
        """Return the Kullback-Leibler divergence from the standard normal law."""
        squares = np.sum(self.mean**2, axis=-1) + np.sum(self.factor**2, axis=(-2, -1))
        logs = np.log(np.diagonal(self.factor, axis1=-2, axis2=-1)).sum(axis=-1)
        return (squares - self.mean.shape[-1]) / 2 - logs


class Bound(NamedTuple):
    posterior: Normal  # of each cluster
    height: float
    on_free: Floats  # the gradient, but for that in the root
    on_root: Floats
    slopes: Floats  # (point, unit, effect) of each unit's log-likelihood in u


@dataclass(frozen=True)
class Clusters:
    columns: Floats  # (effect, observation)
    first: Ints  # (unit,) its first observation
    of_row: Ints  # (observation,) its cluster, numbered from 0 with none empty
    weight: Floats  # (cluster,) the mean of its units'

    @classmethod
    def of(cls, arrays: Arrays, unit_weight: Floats) -> "Clusters":
        columns, cluster = arrays.extras.cluster_effects, arrays.extras.cluster
        assert columns is not None and cluster is not None
        first, of_row = arrays.chains.first[:-1], np.unique(cluster, return_inverse=True)[1]
        weight = np.bincount(of_row[first], unit_weight) / np.bincount(of_row[first])
        return cls(columns, first, of_row, weight)

    @property
    def of_unit(self) -> Ints:
        return self.of_row[self.first]

    def offset(self, effects: Floats) -> Floats:
        """Return what (cluster, effect) values add to each observation."""
        return np.einsum("ki,ik->i", self.columns, effects[self.of_row])

    def totals(self, by_unit: Floats) -> Floats:
        total = np.zeros((len(self.weight), *by_unit.shape[1:]))
        np.add.at(total, self.of_unit, by_unit)
        return total

    def bound(self, likelihood: Callable[[Floats], Found], root: Floats, start: Normal) -> Bound:
        """Raise the bound by Newton's method, in all clusters at once."""
        posterior, size, pace = start, len(root), np.ones((len(self.weight), 1))
        last = np.zeros(start.mean.shape)
        for _ in range(_MOST_SWEEPS):
            points = posterior.points()
            found = [likelihood(self.offset(u @ root)) for u in points]
            pulls = [np.add.reduceat(self.columns * x.on_offset, self.first, 1).T for x in found]
            on_effects = np.array([self.totals(each) for each in pulls])
            height = np.mean([each.loglik.sum() for each in found])
            bound = Bound(
                posterior,
                float(height - self.weight @ posterior.divergence()),
                np.mean([each.on_free for each in found], axis=0),
                np.tril(np.einsum("pcj,pck->jk", points, on_effects)) / len(points),
                pulls @ root.T / self.weight[self.of_unit, None],
            )
            if not np.isfinite(bound.height + on_effects.sum()):
                break
            step, stretch = _newton(posterior, on_effects @ root.T / self.weight[:, None])
            moves = np.c_[step, (stretch - np.eye(size)).reshape(len(step), -1)]
            if np.sqrt(np.mean(moves**2)) < _SETTLED:
                break
            # A cluster with several modes may swing between them, and then slows down.
            pace *= np.where(np.sum(step * last, 1) < -0.5 * np.sum(last**2, 1), 0.5, 1)[:, None]
            stretch = np.eye(size) + pace[..., None] * (stretch - np.eye(size))
            last = step
            mean = posterior.mean + np.einsum("cjk,ck->cj", posterior.factor, pace * step)
            posterior = Normal(mean, posterior.factor @ stretch)
        return bound

    def given_the_others(self, bound: Bound) -> Normal:
        """Return, for each unit, the law of its cluster's u given the cluster's other units."""
        mean, factor = (each[self.of_unit] for each in bound.posterior)
        own = -_secant(bound.slopes) @ np.linalg.inv(factor)
        bends, pulls = (own + own.mT) / 2, bound.slopes.mean(axis=0)
        bends, pulls = (self.totals(each)[self.of_unit] - each for each in (bends, pulls))
        values, vectors = np.linalg.eigh(bends)
        covariance = vectors / (1 + values.clip(min=0))[:, None] @ vectors.mT
        mean = mean + np.einsum("ujk,uk->uj", covariance, pulls - mean)
        return Normal(mean, np.linalg.cholesky(covariance))


def _cross(size: int) -> Floats:
    return np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])


def _secant(slopes: Floats) -> Floats:
    """Return (..., effect, axis): how slopes at the points change along each axis of the cross."""
    return np.einsum("p...j,pk->...jk", slopes, _cross(slopes.shape[-1])) / len(slopes)


def _newton(posterior: Normal, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the step of the mean and the stretch of the factor, in the factor's own units."""
    mean, factor = posterior
    # A triangular factor moves only in its lower half, so only that half of the curvature counts.
    lower = np.tril(factor.mT @ (factor - _secant(slopes)))
    values, vectors = np.linalg.eigh(lower + np.tril(lower, -1).mT)
    inverse = vectors / values.clip(min=0.25)[:, None] @ vectors.mT
    step = np.einsum("cjk,clk,cl->cj", inverse, factor, slopes.mean(axis=0) - mean)
    return step, np.linalg.cholesky(inverse)
