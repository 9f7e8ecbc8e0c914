"""The flexible law's term of the likelihood: densities, intervals and serial correlation."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.flexible import guard
from lqmix_pm.kernels.flexible.copula import normal_scores, pull_back_scores
from lqmix_pm.kernels.flexible.mixture import mixture_at, pull_back_mixture
from lqmix_pm.kernels.flexible.normals import (
    Covariates,
    Normals,
    class_normals,
    pull_back_classes,
    pull_back_rows,
    row_normals,
)
from lqmix_pm.kernels.flexible.shape import Shape, pull_back_constraints
from lqmix_pm.model.arrays import Arrays, error_design
from lqmix_pm.model.term import LOCATION, Slopes

from .blocks import SHAPE
from .serial import ExactCopula, IntervalCopula, Lags
from .tuning import Constants

_FARTHEST = 1e100  # stands in for an infinite end


class ClassLaws:
    """The normals of some observations in every component and state."""

    def __init__(self, arrays: Arrays, shape: Shape, constants: Constants) -> None:
        data, self._shape, self._constants = arrays.data, shape, constants
        self.n_responses = len(shape.rho)
        self._covariates = Covariates(error_design(arrays).columns, data.start, data.response)
        self._rows = row_normals(self._covariates, shape)
        spreads = shape.by_component[:, :, None] * shape.by_state[:, None]
        self._scaling = spreads, constants.floor.take(data.response), data.response
        self.normals = class_normals(self._rows, *self._scaling)

    def pull_back(self, on_normals: Normals, on_rho: Floats) -> Slopes:
        """Return the gradient in the law's free values."""
        gradient = Shape(*(np.zeros(part.shape) for part in self._shape))
        on_rows, on_spreads = pull_back_classes(self.normals, on_normals, *self._scaling)
        pull_back_rows(self._covariates, self._shape, self._rows, on_rows, gradient)
        gradient.by_component[:], gradient.by_state[:] = on_spreads.sum(2), on_spreads.sum(1)
        gradient.rho[:] = on_rho
        constants = self._constants
        pull_back_constraints(self._shape, constants.owner, constants.rho_limit, gradient)
        return dict(zip(SHAPE, gradient, strict=True))


class Emissions:
    """The log density of each residual, or the log probability of its interval.

    With serial errors and states, `log` has a row for each pair of the last state and this one.
    """

    def __init__(
        self, arrays: Arrays, shape: Shape, constants: Constants, residual: Floats
    ) -> None:
        self.laws, self._response = ClassLaws(arrays, shape, constants), arrays.data.response
        self._guard = _Guard(constants.guard_width.take(self._response), constants.guard_share)
        self._values = mixture_at(self.laws.normals, residual, constants.usual_lag > 0)
        self.log = guard.log_densities(self._values.density, residual, *self._guard)
        self._intervals = None
        if (ends := arrays.extras.interval) is not None:
            self._intervals = _Intervals(self.laws.normals, residual, ends, self._guard)
            self.log[..., self._intervals.at] = self._intervals.log
        self.copula = None
        if constants.usual_lag:
            self.copula = self._copula(Lags.of(arrays, shape.rho, constants.usual_lag))
            if (m := residual.shape[1]) > 1:
                self.log = np.tile(self.log, (1, m, 1))
            self.copula.add_to(self.log)

    def _copula(self, lags: Lags) -> ExactCopula | IntervalCopula:
        scores = normal_scores(self._values)
        if self._intervals is None:
            return ExactCopula(lags, scores)
        low, high, at = scores, scores.copy(), self._intervals.at
        low[..., at], high[..., at] = map(normal_scores, self._intervals.ends)
        return IntervalCopula(lags, low, high)

    def pull_back(self, weight: Floats) -> Slopes:
        values, normals, intervals = self._values, self.laws.normals, self._intervals
        on_normals, on_probability = _zeros_like(normals), values.probability
        on_rho, on_ends = np.zeros(1), None
        if self.copula is not None:
            on_probability, on_ends, on_rho = self._pull_back_copula(self.copula, weight)
            if (m := values.points.shape[1]) > 1:
                weight = weight.reshape(len(weight), m, m, -1).sum(axis=1)
        exact = weight
        if intervals is not None:
            exact = weight.copy()
            exact[..., intervals.at] = 0.0
        on_density, on_location = guard.pull_back_densities(
            values.density, values.points, *self._guard, exact
        )
        pull_back_mixture(normals, values, on_density, on_probability, on_normals, on_location)
        if intervals is not None:
            intervals.pull_back(weight, on_ends, on_normals, on_location)
        return {LOCATION: on_location} | self.laws.pull_back(on_normals, on_rho)

    def _pull_back_copula(
        self, copula: ExactCopula | IntervalCopula, weight: Floats
    ) -> tuple[Floats, Floats | None, Floats]:
        """Return the gradient in the probabilities of the exact residuals, in those of the
        intervals' two ends, and in rho."""
        gradient, on_correlation = copula.pull_back(weight)
        on_rho = np.bincount(
            self._response, on_correlation * copula.lags.slope, self.laws.n_responses
        )
        if self._intervals is None:
            pull_back_scores(copula.low, gradient)
            return gradient, None, on_rho
        for scores, on_scores in zip((copula.low, copula.high), gradient, strict=True):
            pull_back_scores(scores, on_scores)
        on_exact = gradient.sum(axis=0)
        on_exact[..., self._intervals.at] = 0.0
        return on_exact, gradient.take(self._intervals.at, axis=-1), on_rho


class _Guard(NamedTuple):
    width: Floats  # (observation,)
    share: float


class _Intervals:
    """The observations that are known only to lie between two ends."""

    def __init__(self, normals: Normals, residual: Floats, ends: Floats, cauchy: _Guard) -> None:
        self.at = at = np.flatnonzero(ends[0] < ends[1])
        residual, ends = residual.take(at, axis=-1), ends.take(at, axis=-1)
        ends, self._share = ends.clip(-_FARTHEST, _FARTHEST), cauchy.share
        self._normals = Normals(*(part.take(at, axis=-1) for part in normals))
        self.ends = low, high = [mixture_at(self._normals, residual + end, True) for end in ends]
        holds_zero = (low.points <= 0) & (high.points > 0)
        inside = np.maximum(high.probability - low.probability + holds_zero, 0)
        guarded, self._guard_slope = guard.cauchy_between(residual, ends, cauchy.width[at])
        self._total = (1 - self._share) * inside + self._share * guarded
        self.log = np.log(self._total)

    def pull_back(
        self, weight: Floats, on_ends: Floats | None, on_normals: Normals, on_location: Floats
    ) -> None:
        """`on_ends` is the copula's gradient in the probabilities of the two ends."""
        on_total, own = weight.take(self.at, axis=-1) / self._total, _zeros_like(self._normals)
        on_own_location, on_density = self._share * on_total * self._guard_slope, 0 * on_total
        through_total = np.multiply.outer([self._share - 1, 1 - self._share], on_total)
        on_ends = through_total if on_ends is None else on_ends + through_total
        for end, on_end in zip(self.ends, on_ends, strict=True):
            pull_back_mixture(self._normals, end, on_density, on_end, own, on_own_location)
        for whole, part in zip((*on_normals, on_location), (*own, on_own_location), strict=True):
            whole[..., self.at] += part


def _zeros_like(normals: Normals) -> Normals:
    return Normals(*(np.zeros(part.shape) for part in normals))
