"""Give posterior draws the spread that a unit-level sandwich says their likelihood deserves.

A working likelihood's curvature H is its precision only when the errors follow its law. With J
the covariance of the units' scores, that precision is H J^-1 H. The prior is no part of the
mistake, so it is multiplied in again unchanged. Under a flat prior, this is the adjustment of Yang,
Wang and He (2016).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..data.panel import Panel
from ..model.params import Params
from .scores import unit_scores

_DRAWS_FOR_SCORES = 800


class Sandwich(NamedTuple):
    """In coordinates where the draws have mean zero and unit covariance."""

    draws: Params
    centre: Floats
    white: Floats  # (draw, direction)
    to_points: Floats  # (direction, free value)
    prior: Floats  # its precision; the rest of the identity is H
    filling: Floats  # J
    pull: Floats  # the likelihood's slope at the centre, which the prior's cancels

    @classmethod
    def of(cls, panel: Panel, draws: Params) -> "Sandwich":
        points = draws.free()
        if len(points) < 10 * points.shape[1]:
            raise ValueError(
                f"The adjustment needs at least {10 * points.shape[1]} draws. Sample more."
            )
        centre, size = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-300)
        # Directions that constraints fix, such as a sum of probabilities, drop out.
        left, spread, right = np.linalg.svd((points - centre) / size, full_matrices=False)
        free = spread > 1e-7 * spread[0]
        white = left[:, free] * np.sqrt(len(points))
        to_points = spread[free, None] * right[free] * size / np.sqrt(len(points))

        chosen = np.unique(np.linspace(0, len(points) - 1, _DRAWS_FOR_SCORES).astype(int))
        each, identity = draws.unstack(), np.eye(white.shape[1])
        totals = np.array([unit_scores(panel, each[k]).sum(axis=0) for k in chosen]) @ to_points.T
        # H is the slope of the score across the draws. Unlike a Hessian, that feels the kinks.
        line = np.linalg.lstsq(np.c_[white[chosen], np.ones(len(chosen))], totals, rcond=None)[0]
        slope, pull = line[:-1], line[-1]
        # The true slope is symmetric, so its asymmetry shows how much could pass for a prior.
        noise = np.linalg.norm(slope - slope.T, 2)
        prior = _map_eigenvalues(
            identity + (slope + slope.T) / 2,
            lambda values: np.minimum(values, 1) * (values > noise),
        )

        cluster = panel.sampling.cluster
        scores = np.zeros((cluster.max() + 1, len(identity)))
        np.add.at(scores, cluster, unit_scores(panel, draws.with_free(centre)) @ to_points.T)
        scores = _centred_in_strata(scores, panel)
        return cls(draws, centre, white, to_points, prior, scores.T @ scores, pull)

    def adjusted(self) -> Params:
        """Return draws from the prior times the adjusted likelihood."""
        identity = np.eye(len(self.prior))
        curvature = identity - self.prior
        # The ridge acts only where the likelihood says nothing, so that both H and J vanish.
        trust = curvature @ np.linalg.inv(self.filling + 1e-3 * identity)
        precision = trust @ curvature + self.prior
        mean = np.linalg.solve(precision, trust @ self.pull - self.pull)
        root = _map_eigenvalues(precision, lambda values: values**-0.5)
        return self._draws(mean + self.white @ root)

    def of_likelihood(self, least: float) -> Params:
        """Return draws with the sandwich's own spread, taking H to be at `least` this."""
        inverse = _map_eigenvalues(self.prior, lambda values: 1 / np.maximum(1 - values, least))
        root = _map_eigenvalues(self.filling, lambda values: np.sqrt(values.clip(min=0)))
        return self._draws(self.white @ root @ inverse)

    def _draws(self, white: Floats) -> Params:
        return self.draws.with_free(self.centre + white @ self.to_points)


def _centred_in_strata(scores: Floats, panel: Panel) -> Floats:
    """Take off each stratum's mean score: a stratified sample fixes how many it draws of each."""
    stratum = np.zeros(len(scores), np.int64)
    stratum[panel.sampling.cluster] = panel.sampling.stratum
    sizes = np.bincount(stratum)[:, None]
    means = np.zeros((len(sizes), scores.shape[1]))
    np.add.at(means, stratum, scores / sizes[stratum])
    # As in the bootstrap, small strata would understate the variance.
    lost = np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum] if len(sizes) > 1 else 1.0
    return (scores - means[stratum]) * lost


def _map_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * change(values) @ vectors.T
