"""Give posterior draws the spread that a unit-level sandwich says their likelihood deserves.

A working likelihood's curvature H is its precision only when the errors follow its law. With J
the covariance of the units' scores, that precision is H J^-1 H. The prior is no part of the
mistake, so it is multiplied in again unchanged. Under a flat prior, this is the adjustment of Yang,
Wang and He (2016).
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.params import Params

from .draws import evenly
from .hamiltonian import hamiltonian_draws
from .scores import loglik_and_scores, unit_scores

_DRAWS_FOR_SCORES = 800
_BATCH, _LONGEST = 200, 2500  # draws from the likelihood
_SETTLED = 0.015  # the relative error that they may leave in H, were they independent
_INFORMS = 0.05  # a share of the posterior's precision
_RIDGE = 1e-3  # a share too, which acts only where the likelihood says nothing and H and J vanish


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
        return found._without_the_prior(panel) if is_informed.any() else found

    def _without_the_prior(self, panel: Panel) -> "Sandwich":
        """Measure H and J again, as under a flat prior: on draws from the likelihood itself.

        An informative prior holds the draws on one flank. Nor will a normal cloud around the peak
        do: it misses the likelihood's shoulders, and so overstates H, which counts twice.
        """
        ridge = _RIDGE * np.eye(len(self.pull))

        def density(white: Floats) -> tuple[float, Floats]:
            params = self._draws(white)
            if any((np.diff(part[:, :1], axis=0) < 0).any() for part in params.parts[1:3]):
                return -np.inf, white
            loglik, scores = loglik_and_scores(panel, params)
            height, slope = _flat_on_probabilities(panel, params)
            slope = self.to_points @ (scores.sum(axis=0) + slope)
            return loglik + height - _RIDGE * float(white @ white) / 2, slope - _RIDGE * white

        root = _map_eigenvalues(self.filling + ridge, lambda values: values**-0.5)
        chain = hamiltonian_draws(density, 0 * self.pull, root, np.random.default_rng(0))
        with np.errstate(all="ignore"):
            peak, level, precision = _settled_line(chain, len(ridge))
        curvature = _map_eigenvalues(precision - ridge, lambda values: values.clip(min=0))
        at_peak = self._draws(peak)
        added = self.to_points @ _flat_on_probabilities(panel, at_peak)[1] - ridge @ peak
        pull = level - added + curvature @ peak
        filling = _filling(panel, at_peak, self.to_points)
        return self._replace(curvature=curvature, pull=pull, filling=filling)

    def adjusted(self) -> Params:
        """Return draws from the prior times the adjusted likelihood."""
        trust = self.curvature @ np.linalg.inv(self.filling + _RIDGE * np.eye(len(self.prior)))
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


def _settled_line(
    chain: Iterator[tuple[Floats, Floats]], size: int
) -> tuple[Floats, Floats, Floats]:
    """Return a chain's mean, its mean gradient, and the inverse of its covariance.

    Under any law that inverse is minus the gradient's slope across draws, and the slope is less
    noisy. A normal law shows it exactly, so the less normal the law, the longer the chain runs.
    """
    found = list(islice(chain, 3 * size))
    while True:
        found += islice(chain, _BATCH)
        points, slopes = map(np.array, zip(*found, strict=True))
        centred, level = points - points.mean(axis=0), slopes.mean(axis=0)
        slope = np.linalg.lstsq(centred, slopes - level, rcond=None)[0]
        misfit = np.mean(np.cov((slopes - centred @ slope).T) * np.cov(points.T)) * size
        if misfit < _SETTLED**2 * len(found) or len(found) >= _LONGEST:
            return points.mean(axis=0), level, -(slope + slope.T) / 2


def _flat_on_probabilities(panel: Panel, params: Params) -> tuple[float, Floats]:
    """Return a flat prior's log density and gradient in logits, where flat would be improper."""
    height, slope = 0.0, np.zeros(sum(part.size for part in params.parts))
    layers = params.latent(panel.patterns), panel.patterns, params.viewing(slope).logits
    for probability, design, on_logits in zip(*layers, strict=True):
        height += np.log(probability).sum() / len(design)
        excess = 1 - probability.shape[-1] * probability
        on_logits[:] = np.einsum("poc,pt->oct", excess, design) / len(design)
    return height, slope


def _normal_precisions(coef: Floats, log_priors: Iterable[Floats]) -> Floats:
    """Read off the precision of each coefficient's prior, where that is a plain normal law."""
    size, found = np.maximum(coef.std(axis=0), 1e-300), np.zeros(coef.shape[1])
    z = (coef - coef.mean(axis=0)) / size
    terms = np.c_[-(z**2) / 2, z, np.ones(len(z))]
    for heights in (each for each in log_priors if np.isfinite(each).all()):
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
    means *= sizes > 1  # a lone cluster would otherwise add no variance
    # As in the bootstrap, small strata would understate the variance.
    lost = np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum] if len(sizes) > 1 else 1.0
    return (scores - means[stratum]) * lost


def _map_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * change(values) @ vectors.T
