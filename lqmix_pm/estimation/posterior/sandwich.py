"""Give posterior draws the spread that a sandwich says their likelihood deserves.

A working likelihood's curvature H is its precision only when the data follow its law. With J the
covariance of the clusters' scores, that precision is H J^-1 H. The prior is no part of the mistake,
so it is multiplied in again unchanged. Under a flat prior, this is the adjustment of Yang, Wang and
He (2016).

All matrices here are in white coordinates, where the draws have mean zero and unit covariance. So
H and the prior's precision sum to the identity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.model.params import Params

from .draws import evenly
from .source import source_of

DRAWS_FOR_EACH_VALUE = 5
_LEAST_CLUSTERS = 5
_DRAWS_FOR_H, _DRAWS_FOR_J = 600, 12
_STEP = 1e-5  # of a difference, in posterior standard deviations
_LEAST_J = 0.02  # of its mean eigenvalue; fewer clusters than parameters would leave it singular
_CHANGE_IN_H = (0.5, 3.0)  # the factors within which a wider view of the likelihood may move it
_APART = 0.18  # between log standard errors; 200 replicates err by 0.05
_LEAST_BOOTSTRAP = 0.1  # of the sandwich's variance


class CannotAdjust(Exception):
    """Its text says why, and what to do."""


class Unconstrained(NamedTuple):
    """Draws on a scale where every point is a valid one."""

    points: Floats  # (draw, value), through all chains
    is_kernel: Mask  # (value,) whether it is one of the kernels' own
    prior_slopes: Floats | None  # the log prior's gradient there, if it is known
    # One of two ways back: from moved points, or by a new run that reads the prior itself.
    variables_at: Callable[[Floats], xr.Dataset] | None = None
    rerun: Callable[["Sandwich"], xr.Dataset] | None = None


class Draws(NamedTuple):
    """The first axis of each array runs through the draws of all chains."""

    scale: Unconstrained
    params: Params
    offsets: Floats | None  # (draw, observation)

    def only(self, chosen: Mask) -> "Draws":
        def cut(values: Floats | None) -> Floats | None:
            return None if values is None else values[chosen]

        points, slopes = self.scale.points[chosen], cut(self.scale.prior_slopes)
        params = self.params.map(lambda _, part: part[chosen])
        scale = self.scale._replace(points=points, prior_slopes=slopes)
        return Draws(scale, params, cut(self.offsets))


class Bootstrap(NamedTuple):
    """Some quantities as a bootstrap and the posterior see them."""

    estimate: Floats  # (quantity,) at the maximum of the likelihood
    replicates: Floats  # (replicate, quantity)
    draws: Floats  # (draw, quantity)


class Sandwich(NamedTuple):
    centre: Floats
    white: Floats  # (draw, direction)
    to_points: Floats  # (direction, unconstrained value)
    prior: Floats  # its precision
    prior_pull: Floats  # its mean slope, which the raw likelihood's balances
    precision: Floats  # of the adjusted likelihood
    pull: Floats  # its slope at the centre
    widening: float  # of variances, so that normal intervals are Student's

    @classmethod
    def of(cls, panel: Panel, draws: Draws, cluster: Ints) -> "Sandwich":
        """`cluster` numbers the independent group of each unit."""
        _require_enough(draws.scale.points, cluster)
        centre, white, to_points = _whitened(draws.scale.points)
        likelihood = _Likelihood(panel, draws, white)
        if draws.scale.prior_slopes is not None:
            slope, prior_pull = _line(white, draws.scale.prior_slopes @ to_points.T)
            prior = _clipped(-slope, 0, 1)
        elif draws.scale.rerun:  # so only H matters, and it needs no guard against noise
            slope, pull = likelihood.line()
            prior, prior_pull = np.eye(len(pull)) - _clipped(-slope, 0, 1), -pull
        else:
            prior, prior_pull = _prior_from_the_likelihood(likelihood, white)
        fillings = [
            _filling(likelihood.unit_scores(k), panel, cluster)
            for k in evenly(len(white), _DRAWS_FOR_J)
        ]
        widening = _widening(panel, cluster)
        filling = widening * np.mean(fillings, axis=0)
        filling = _clipped(filling, _LEAST_J * np.diag(filling).mean(), np.inf)

        # The kernels' priors pull hard, and their draws are far from normal. A likelihood that gave
        # way to that pull would take all else with it, so it stays balanced, as a fit's penalty is.
        held = to_points @ (draws.scale.is_kernel * (np.linalg.pinv(to_points) @ prior_pull))

        def with_curvature(curvature: Floats) -> Sandwich:
            trust = np.linalg.solve(filling, curvature).T
            adjusted = trust @ curvature, -trust @ (prior_pull - held) - held
            return cls(centre, white, to_points, prior, prior_pull, *adjusted, widening)

        found = with_curvature(np.eye(len(prior)) - prior)
        has_kinks = draws.params.law.has_kinks
        return with_curvature(found._across_the_kinks(likelihood)) if has_kinks else found

    def adjusted(self) -> Floats:
        """Return points from the prior times the adjusted likelihood."""
        return self.centre + self._adjusted_white() @ self.to_points

    def log_likelihood(self) -> tuple[Floats, Floats]:
        """Return the adjusted one's slope and precision in the points less their `centre`."""
        to_white = np.linalg.pinv(self.to_points)
        return to_white @ self.pull, to_white @ self.precision @ to_white.T

    def overruled_by(self, bootstrap: Bootstrap) -> "Sandwich | None":
        """Give the quantities the bootstrap's law, or return None if the two agree.

        A sandwich sees one smooth peak. The bootstrap also sees ties, flat stretches and other
        peaks. All else keeps its law given these quantities.
        """
        mean, size = bootstrap.draws.mean(axis=0), bootstrap.draws.std(axis=0)
        ways = self.white.T @ ((bootstrap.draws - mean) / size) / len(self.white)
        inverse, gaps = (
            _power(self.precision, -1),
            (bootstrap.replicates - bootstrap.estimate) / size,
        )
        ours, theirs = ways.T @ inverse @ ways, self.widening * gaps.T @ gaps / len(gaps)
        if np.allclose(
            np.log(np.diag(theirs).clip(min=1e-300) / np.diag(ours)), 0, atol=2 * _APART
        ):
            return None
        # Replicates that stick to a tie show no spread at all, which cannot be right either.
        undo = _power(ours, -0.5)
        new = undo @ _power(_clipped(undo @ theirs @ undo, _LEAST_BOOTSTRAP, np.inf), -1) @ undo
        old, peak = undo @ undo, ways.T @ inverse @ self.pull
        return self._replace(
            precision=self.precision + ways @ (new - old) @ ways.T,
            pull=self.pull + ways @ (new @ ((bootstrap.estimate - mean) / size) - old @ peak),
        )

    def _adjusted_white(self) -> Floats:
        root = _power(self.precision + self.prior, -0.5)
        return (root @ (self.pull + self.prior_pull) + self.white) @ root

    def _across_the_kinks(self, likelihood: "_Likelihood") -> Floats:
        """Return H as measured over the adjusted draws, which is induced smoothing.

        The raw draws span so few of the likelihood's kinks that their H is largely chance, and it
        counts twice.
        """
        chosen, wide = evenly(len(self.white), _DRAWS_FOR_H), self._adjusted_white()
        places = np.r_[wide[chosen], 2 * wide.mean(axis=0) - wide[chosen]]
        slopes = np.array(list(map(likelihood.slope, np.r_[chosen, chosen], places)))
        total = _clipped(self.prior - _line(places, slopes)[0], *_CHANGE_IN_H)
        return _clipped(total - self.prior, 0, np.inf)


class _Likelihood:
    """The log-likelihood in white coordinates. Around each draw, what it reads is taken to move
    as it does across all draws, which serves any prior and any offset without their graphs."""

    def __init__(self, panel: Panel, draws: Draws, white: Floats) -> None:
        self._panel, self._white, self._inputs = panel, white, draws.params.free()
        self._n_free, seen = self._inputs.shape[1], panel
        if draws.offsets is not None:
            self._inputs = np.hstack([self._inputs, draws.offsets])
            seen = panel.shifted(draws.offsets.mean(axis=0))
        self._moves = white.T @ self._inputs / len(white)
        central = np.argmin(np.sum(white**2, axis=1))
        self._source = source_of(seen, draws.params.map(lambda _, part: part[central]))

    def slope(self, draw: int, place: Floats) -> Floats:
        _, on_free, on_location = self._at(draw, place)
        return self._moves @ np.r_[on_free, on_location][: self._moves.shape[1]]

    def line(self) -> tuple[Floats, Floats]:
        """Return how the slope changes across the draws, and its value at their centre."""
        chosen = evenly(len(self._white), 2 * _DRAWS_FOR_H)
        return _line(self._white[chosen], np.array([self.slope(k, self._white[k]) for k in chosen]))

    def unit_scores(self, draw: int) -> Floats:
        """Return (unit, direction). One difference serves all units, where a gradient would not."""
        place = self._white[draw]
        ahead = [self._at(draw, place + step)[0] for step in _STEP * np.eye(len(place))]
        return (np.array(ahead) - self._at(draw, place)[0]).T / _STEP

    def _at(self, draw: int, place: Floats) -> tuple[Floats, Floats, Floats]:
        inputs = self._inputs[draw] + (place - self._white[draw]) @ self._moves
        free, offset = np.split(inputs, [self._n_free])
        y = self._panel.data.y - offset if len(offset) else self._panel.data.y
        return self._source(free, y, np.ones(len(self._panel.units)))


def _require_enough(points: Floats, cluster: Ints) -> None:
    if len(points) < (needed := DRAWS_FOR_EACH_VALUE * points.shape[1]):
        raise CannotAdjust(f"that needs at least {needed:,} draws. Sample more")
    if cluster.max() + 1 < _LEAST_CLUSTERS:
        raise CannotAdjust(f"that needs at least {_LEAST_CLUSTERS} units, or clusters of them")
    if not np.isfinite(points).all():
        raise CannotAdjust("some lie outside their prior's range once their labels are in order")
    if not points.std(axis=0).any():
        raise CannotAdjust("the chains did not move. Tune them for longer")


def _whitened(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the white coordinates, and the matrix that leads back from them."""
    centre, root = points.mean(axis=0), np.sqrt(len(points))
    # A value that only rounding moves must not be blown up into a direction.
    size = np.maximum(points.std(axis=0), 1e-6 * np.abs(centre) + 1e-100)
    left, spread, right = np.linalg.svd((points - centre) / size, full_matrices=False)
    free = spread > 1e-7 * spread[0]  # constraints fix the others, such as a sum of probabilities
    return centre, left[:, free] * root, spread[free, None] * right[free] * size / root


def _prior_from_the_likelihood(likelihood: _Likelihood, white: Floats) -> tuple[Floats, Floats]:
    """Return the precision that the likelihood leaves unexplained, and the slope it balances."""
    (slope, pull), count = likelihood.line(), min(len(white), 2 * _DRAWS_FOR_H)
    values, vectors = np.linalg.eigh(np.eye(len(pull)) + (slope + slope.T) / 2)
    # A prior's precision is symmetric and not negative; what breaks that shows the noise.
    least = 2 * np.sqrt(2 * len(pull) / count)  # what so many independent draws would leave
    noise = max(np.linalg.norm(slope - slope.T, 2), -values[0], least)
    prior = vectors * (values.clip(max=1) * (values > noise)) @ vectors.T
    if (strength := np.linalg.norm(pull)) > least:
        # A prior that pulls is no noise. Without its precision, its pull would carry too far.
        way = pull / strength
        faint = float((way @ vectors) ** 2 @ (values * (values <= noise)))
        prior = _clipped(prior + max(faint, 0) * np.outer(way, way), 0, 1)
    return prior, -pull


def _line(places: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return how a gradient changes across places, which unlike a Hessian feels kinks, and its
    value at zero."""
    line = np.linalg.lstsq(np.c_[places, np.ones(len(places))], slopes, rcond=None)[0]
    return line[:-1], line[-1]


def _filling(unit_scores: Floats, panel: Panel, cluster: Ints) -> Floats:
    scores = np.zeros((cluster.max() + 1, unit_scores.shape[1]))
    np.add.at(scores, cluster, unit_scores)
    stratum = np.zeros(len(scores), np.int64)
    stratum[cluster] = panel.sampling.stratum
    scores = _centred_in_strata(scores, stratum)
    return scores.T @ scores


def _widening(panel: Panel, cluster: Ints) -> float:
    size = np.bincount(cluster, panel.sampling.weight)
    effective = max(float(size.sum() ** 2 / (size @ size)), _LEAST_CLUSTERS)
    return float(stdtrit(effective - 1, 0.975) / ndtri(0.975)) ** 2


def _centred_in_strata(scores: Floats, stratum: Ints) -> Floats:
    """Take off each stratum's mean score: a stratified sample fixes how many it draws of each."""
    sizes = np.bincount(stratum)[:, None]
    means = np.zeros((len(sizes), scores.shape[1]))
    np.add.at(means, stratum, scores / sizes[stratum])
    means *= sizes > 1  # a lone cluster would otherwise add no variance
    return (scores - means[stratum]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum]


def _clipped(matrix: Floats, least: float, most: float) -> Floats:
    return _map_eigenvalues(matrix, lambda values: values.clip(least, most))


def _power(matrix: Floats, exponent: float) -> Floats:
    return _map_eigenvalues(matrix, lambda values: values.clip(min=1e-6) ** exponent)


def _map_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * change(values) @ vectors.T
