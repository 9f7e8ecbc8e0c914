"""Give posterior draws the spread that a unit-level sandwich says their likelihood deserves.

A working likelihood's curvature H is its precision only when the errors follow its law. With J
the covariance of the units' scores, that precision is H J^-1 H. The prior is no part of the
mistake, so it is multiplied in again unchanged. Under a flat prior, this is the adjustment of Yang,
Wang and He (2016).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..data.panel import Panel
from ..model.params import Params
from .draws import evenly
from .scores import unit_scores

_DRAWS_FOR_SCORES = 800
_INFORMS = 0.05  # a share of the posterior's precision
_WIDEST = 5.0  # posterior standard deviations


class Sandwich(NamedTuple):
    """In coordinates where the draws have mean zero and unit covariance."""

    draws: Params
    centre: Floats
    white: Floats  # (draw, direction)
    to_points: Floats  # (direction, free value)
    prior: Floats  # its precision
    prior_pull: Floats  # its slope at the centre
    curvature: Floats  # H
    pull: Floats  # the likelihood's slope at the centre
    filling: Floats  # J

    @classmethod
    def of(cls, panel: Panel, draws: Params, log_priors: Iterable[Floats] = ()) -> "Sandwich":
        """`log_priors` has some variables' log prior at each draw, where it was stored."""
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

        slope, pull = _line_of_scores(panel, draws, white, to_points)
        identity = np.eye(len(pull))
        ways = white.T @ (draws.coef - draws.coef.mean(axis=0)) / len(white)
        known = ways * _normal_precisions(draws.coef, log_priors) @ ways.T
        rest = identity + (slope + slope.T) / 2 - known
        # A prior's precision is symmetric and not negative; what breaks that shows the noise.
        noise = max(np.linalg.norm(slope - slope.T, 2), -np.linalg.eigvalsh(rest)[0])
        rest = _map_eigenvalues(rest, lambda values: values * (values > noise))
        prior = _map_eigenvalues(known + rest, lambda values: values.clip(0, 1))
        filling = _filling(panel, draws.with_free(centre), to_points)
        found = cls(draws, centre, white, to_points, prior, -pull, identity - prior, pull, filling)
        is_informed = np.sum(ways * (prior @ ways), axis=0) > _INFORMS * np.sum(ways**2, axis=0)
        return found._at_the_peak(panel) if is_informed.any() else found

    def _at_the_peak(self, panel: Panel) -> "Sandwich":
        """Measure H and J again around the likelihood's own peak, as widely as it deserves.

        An informative prior holds the draws on one flank, where they feel only a few kinks.
        """
        inverse = self._inverse(0.1)
        peak, spread = inverse @ self.pull, inverse @ self.filling @ inverse
        cloud = self.white @ _map_eigenvalues(spread, lambda v: np.sqrt(v.clip(1, _WIDEST**2)))
        slope, pull = _line_of_scores(panel, self._draws(peak + cloud), cloud, self.to_points)
        curvature = _map_eigenvalues(-(slope + slope.T) / 2, lambda values: values.clip(min=0))
        filling = _filling(panel, self._draws(peak), self.to_points)
        return self._replace(curvature=curvature, pull=pull + curvature @ peak, filling=filling)

    def adjusted(self) -> Params:
        """Return draws from the prior times the adjusted likelihood."""
        # The ridge acts only where the likelihood says nothing, so that both H and J vanish.
        trust = self.curvature @ np.linalg.inv(self.filling + 1e-3 * np.eye(len(self.prior)))
        # Where neither the prior nor the likelihood says anything, the draws stay finite.
        precision = _map_eigenvalues(trust @ self.curvature + self.prior, lambda v: v.clip(1e-6))
        mean = np.linalg.solve(precision, trust @ self.pull + self.prior_pull)
        root = _map_eigenvalues(precision, lambda values: values**-0.5)
        return self._draws(mean + self.white @ root)

    def of_likelihood(self, least: float) -> Params:
        """Return draws with the sandwich's own spread, taking H to be at `least` this."""
        root = _map_eigenvalues(self.filling, lambda values: np.sqrt(values.clip(min=0)))
        return self._draws(self.white @ root @ self._inverse(least))

    def _inverse(self, least: float) -> Floats:
        return _map_eigenvalues(self.curvature, lambda values: 1 / np.maximum(values, least))

    def _draws(self, white: Floats) -> Params:
        return self.draws.with_free(self.centre + white @ self.to_points)


def _normal_precisions(coef: Floats, log_priors: Iterable[Floats]) -> Floats:
    """Read off the precision of each coefficient's prior, where that is a plain normal law."""
    size, found = np.maximum(coef.std(axis=0), 1e-300), np.zeros(coef.shape[1])
    z = (coef - coef.mean(axis=0)) / size
    terms = np.c_[-(z**2) / 2, z, np.ones(len(z))]
    for heights in log_priors:
        line = np.linalg.lstsq(terms, heights, rcond=None)[0]
        if np.std(heights - terms @ line) < 0.01 * np.std(heights):
            found += line[: len(size)].clip(min=0) / size / size
    return found


def _line_of_scores(
    panel: Panel, draws: Params, places: Floats, to_points: Floats
) -> tuple[Floats, Floats]:
    """Return the score's slope across draws, which unlike a Hessian feels kinks, and its level."""
    chosen = evenly(len(places), _DRAWS_FOR_SCORES)
    each = draws.unstack()
    totals = np.array([unit_scores(panel, each[k]).sum(axis=0) for k in chosen]) @ to_points.T
    line = np.linalg.lstsq(np.c_[places[chosen], np.ones(len(chosen))], totals, rcond=None)[0]
    return line[:-1], line[-1]


def _filling(panel: Panel, params: Params, to_points: Floats) -> Floats:
    cluster = panel.sampling.cluster
    scores = np.zeros((cluster.max() + 1, len(to_points)))
    np.add.at(scores, cluster, unit_scores(panel, params) @ to_points.T)
    scores = _centred_in_strata(scores, panel)
    return scores.T @ scores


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
