"""The flexible law's term of the likelihood: densities, intervals and serial correlation."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.flexible import copula, guard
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
from .tuning import Constants

_FARTHEST = 1e100  # stands in for an infinite end


class ClassLaws:
    """The normals of some observations in every component and state."""

    def __init__(self, arrays: Arrays, shape: Shape, constants: Constants) -> None:
        data, self._shape, self._owner = arrays.data, shape, constants.owner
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
        pull_back_constraints(self._shape, self._owner, gradient)
        return dict(zip(SHAPE, gradient, strict=True))


class Emissions:
    """The log density of each residual, or the log probability of its interval."""

    def __init__(
        self, arrays: Arrays, shape: Shape, constants: Constants, residual: Floats
    ) -> None:
        self._laws, response = ClassLaws(arrays, shape, constants), arrays.data.response
        self._guard = _Guard(constants.guard_width.take(response), constants.guard_share)
        self._serial = Serial.of(arrays, shape.rho, constants.usual_lag)
        self._values = mixture_at(self._laws.normals, residual, self._serial is not None)
        self.log = guard.log_densities(self._values.density, residual, *self._guard)
        self._intervals = None
        if (ends := arrays.extras.reach) is not None:
            self._intervals = _Intervals(self._laws.normals, residual, ends, self._guard)
            self.log[..., self._intervals.at] = self._intervals.log
        if self._serial is not None:
            self._scores = copula.normal_scores(self._values)
            copula.add_copula(self._scores, *self._serial[:2], self.log)

    def pull_back(self, weight: Floats) -> Slopes:
        values, normals, serial = self._values, self._laws.normals, self._serial
        on_normals, on_probability = _zeros_like(normals), values.probability
        on_rho, exact = np.zeros(1), weight
        if serial is not None:
            on_probability, on_correlation = copula.pull_back_copula(
                self._scores, *serial[:2], weight
            )
            copula.pull_back_scores(self._scores, on_probability)
            on_rho = np.bincount(serial.response, on_correlation * serial.slope, serial.n_responses)
        if self._intervals is not None:
            exact = weight.copy()
            exact[..., self._intervals.at] = 0.0
        on_density, on_location = guard.pull_back_densities(
            values.density, values.points, *self._guard, exact
        )
        pull_back_mixture(normals, values, on_density, on_probability, on_normals, on_location)
        if self._intervals is not None:
            self._intervals.pull_back(weight, on_normals, on_location)
        return {LOCATION: on_location} | self._laws.pull_back(on_normals, on_rho)


class Serial(NamedTuple):
    """How each observation's error follows its unit's last one."""

    back: Ints
    correlation: Floats
    slope: Floats  # of the correlation, in its response's rho
    response: Ints
    n_responses: int

    @classmethod
    def of(cls, arrays: Arrays, rho: Floats, usual_lag: float) -> "Serial | None":
        if not usual_lag:
            return None
        data, errors = arrays.data, error_design(arrays)
        own = slice(data.start, data.start + len(data.y))
        lags = errors.lags.take(errors.lag[own])
        correlation, slope = copula.correlations(rho, data.response, lags, usual_lag)
        return cls(errors.back[own], correlation, slope, data.response, len(rho))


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
        self.low, self.high = (mixture_at(self._normals, residual + end, True) for end in ends)
        holds_zero = (self.low.points <= 0) & (self.high.points > 0)
        inside = np.maximum(self.high.probability - self.low.probability + holds_zero, 0)
        guarded, self._guard_slope = guard.cauchy_between(residual, ends, cauchy.width[at])
        self._total = (1 - self._share) * inside + self._share * guarded
        self.log = np.log(self._total)

    def pull_back(self, weight: Floats, on_normals: Normals, on_location: Floats) -> None:
        on_total, own = weight.take(self.at, axis=-1) / self._total, _zeros_like(self._normals)
        on_own_location, on_density = self._share * on_total * self._guard_slope, 0 * on_total
        for end, sign in ((self.low, -1), (self.high, 1)):
            on_end = sign * (1 - self._share) * on_total
            pull_back_mixture(self._normals, end, on_density, on_end, own, on_own_location)
        for whole, part in zip((*on_normals, on_location), (*own, on_own_location), strict=True):
            whole[..., self.at] += part


def _zeros_like(normals: Normals) -> Normals:
    return Normals(*(np.zeros(part.shape) for part in normals))
