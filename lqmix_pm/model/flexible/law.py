"""A mixture of normal kernels as an error law. `docs/flexible.md` gives its equations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...data.arrays import ErrorDesign, Floats, Ints, Regression
from ...data.coding import Coding, Column
from ...data.spread import INTERCEPT, look_back, spread_columns
from ...kernels.flexible.copula import correlations
from ...kernels.flexible.density import Constants, densities
from ...kernels.flexible.quantiles import pooled_quantiles
from ...kernels.flexible.shape import Shape, row_kernels
from ...kernels.flexible.special import EDGE
from ..blocks import Block
from ..law import Arrays, Law, pooled
from ..likelihood import residuals
from ..params import Params
from .blocks import (
    BY_COMPONENT,
    BY_STATE,
    EFFECTS,
    MEAN,
    MEANS,
    RHO,
    SD,
    SHAPE,
    SHIFT,
    STRETCH,
    TILT,
    WEIGHT,
)
from .tuning import Tuning


@dataclass(frozen=True, eq=False)
class Flexible(Law):
    name = "flexible"
    location_blocks, own_blocks, derived_blocks = MEANS, SHAPE, EFFECTS

    tuning: Tuning
    spread: tuple[Column, ...]  # the covariates of the spread
    term: Ints  # (spread column,) numbers their terms from 0, with -1 for an intercept
    random: tuple[list[Column], list[Column]]  # the time-constant and time-varying columns

    @classmethod
    def of(cls, coding: Coding, tuning: Tuning) -> "Flexible":
        spread, terms = tuple(spread_columns(coding)), {}  # type: ignore[var-annotated]
        numbers = [
            -1
            if c.position == INTERCEPT
            else terms.setdefault(
                (c.response, coding.covariates[c.response].term_of[c.position]), len(terms)
            )
            for c in spread
        ]
        return cls(tuning, spread, np.array(numbers, np.int64), coding.blocks[1:])

    def tuned(self, **settings: object) -> "Flexible":
        return replace(self, tuning=replace(self.tuning, **settings))  # type: ignore[arg-type]

    def rescaled(self, factor: Floats) -> "Flexible":
        return self.tuned(scale=self.tuning.scale * factor, floor=self.tuning.floor * factor)

    def suited_to(self, sizes: Mapping[str, int]) -> "Flexible":
        return self.tuned(kernels=sizes.get(SD.name, self.tuning.kernels), serial=RHO.name in sizes)

    @property
    def counts(self) -> dict[str, int]:
        return {"kernel": self.tuning.kernels}

    @property
    def columns(self) -> dict[str, list[Column]]:
        return {"sigma_term": list(self.spread)}

    @property
    def spared(self) -> float:
        return self.tuning.spared

    def held(self, block: Block) -> NDArray[np.bool_] | bool:
        if block in (STRETCH, TILT, SHIFT):  # an intercept only undoes the centring of its columns
            return self.term < 0
        if block in (BY_COMPONENT, BY_STATE):  # classes differ in spread where they do in level
            random = self.random[block == BY_STATE]
            levels = [column.response for column in random if column.label == "Intercept"]
            return ~np.isin(np.arange(len(self.tuning.scale)), levels)[:, None]
        return block == RHO and not self.tuning.serial

    @cached_property
    def constants(self) -> Constants:
        tuning, owner = self.tuning, np.array([c.response for c in self.spread], np.int64)
        guard = 1e-6 if tuning.kernels > 1 else 1e-100  # one kernel is a plain normal law
        lengths = np.column_stack([tuning.floor, np.maximum(tuning.scale, tuning.floor)])
        return Constants(lengths, guard, owner, tuning.usual_lag * tuning.serial)

    def start(self, data: Regression) -> tuple[Floats, ...]:
        shape, ones = (len(data.qtl), self.tuning.kernels), np.ones((len(data.qtl), 1))
        coefficients = np.zeros(len(self.spread)), *np.zeros((2, shape[1], len(self.spread)))
        kernels = np.full(shape, 1 / shape[1]), np.zeros(shape), np.ones(shape)
        return (*coefficients, *kernels, ones, ones.copy(), np.zeros(shape[0]))

    def scale(self, params: Params) -> Floats:
        variance = np.sum(params[WEIGHT] * (params[MEAN] ** 2 + params[SD] ** 2), axis=-1)
        return np.sqrt(variance + self.tuning.floor**2)

    def shrunk_like(self, other: Law) -> "Flexible":
        assert isinstance(other, Flexible)
        return self.tuned(precision=other.tuning.precision)

    def independent(self) -> "Flexible":
        return self.tuned(serial=False)

    def log_emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        data, errors, shape = arrays.data, _errors(arrays), Shape(*params.own)
        rows = row_kernels(data, errors.columns, shape)
        return densities(data, errors, shape, self.constants, rows, residual).log

    def sizes(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        return np.abs(_normal_scores(self._kernels(arrays, params), residual))

    def quantiles(
        self, arrays: Arrays, params: Params, mu: Floats, weight: Floats, pool: Ints, qtl: Floats
    ) -> Floats:
        kernels, classes = self._kernels(arrays, params), np.empty((*mu.shape, 3))
        classes[..., 0], classes[..., 1:] = weight, (0, 1)
        if self.tuning.serial:
            errors = _errors(arrays)
            rho = self._correlations(arrays, params, errors.lag, errors.lags)
            scores = _normal_scores(kernels, residuals(arrays.data, params))
            last = scores[:, :, np.arange(len(rho)) - errors.back]
            classes[..., 1] = np.where(errors.back > 0, rho * last, 0)
            classes[..., 2] = np.sqrt(1 - rho**2)
        kernels[..., 1] += mu[..., None]
        first, _, (kernels, classes) = pooled(pool, len(qtl), kernels, classes)
        return pooled_quantiles(kernels, classes, first, qtl)

    def draw(
        self, arrays: Arrays, params: Params, component: Ints, state: Ints, rng: np.random.Generator
    ) -> Floats:
        place, score = np.arange(len(state)), rng.normal(size=len(state))
        if self.tuning.serial:
            known, first = np.ones(len(state), bool), arrays.chains.first
            back, lag, lags = look_back(
                arrays.chains, arrays.data.response, _errors(arrays).clock, known
            )
            rho = self._correlations(arrays, params, lag, lags)
            for depth in range(1, np.diff(first).max()):
                at = (first[:-1] + depth)[np.diff(first) > depth]
                score[at] = rho[at] * score[at - back[at]] + np.sqrt(1 - rho[at] ** 2) * score[at]
        kernels = self._kernels(arrays, params)[component, state, place]
        classes = np.tile([1.0, 0.0, 1.0], (len(state), 1))
        return pooled_quantiles(kernels, classes, np.arange(len(state) + 1), ndtr(score))

    def description(self) -> list[str]:
        count, order = self.tuning.kernels, "serial" if self.tuning.serial else "independent"
        return [f"Errors: flexible, {order}, with {count} kernel{'s' * (count > 1)}"]

    def diagnose(
        self, data: Regression, params: Params, exact: Floats, error: Floats
    ) -> Iterator[str]:
        own = np.sum(params[WEIGHT] * params[SD], axis=-1)
        for k in np.flatnonzero(own < 0.5 * self.tuning.floor):
            which = f" of response {k + 1}" * (len(data.qtl) > 1)
            yield (
                f"The errors{which} are narrower than the law can show, since the model fits "
                "most responses almost exactly. Predictive quantiles and simulations will be too "
                "wide. Use fewer components, states or terms, or a more finely recorded response."
            )

    def _kernels(self, arrays: Arrays, params: Params) -> Floats:
        """Return the weight, mean and sd of each (component, state, observation, kernel)."""
        response = arrays.data.response
        rows = row_kernels(arrays.data, _errors(arrays).columns, Shape(*params.own))
        spread = params[BY_COMPONENT].T[:, None, response] * params[BY_STATE].T[:, response]
        sd = np.hypot(spread[..., None] * rows.sd.T, self.tuning.floor[response, None])
        return np.stack(np.broadcast_arrays(rows.weight.T, spread[..., None] * rows.mean.T, sd), -1)

    def _correlations(self, arrays: Arrays, params: Params, lag: Ints, lags: Floats) -> Floats:
        return correlations(params[RHO], lags, self.tuning.usual_lag)[arrays.data.response, lag, 0]


def _errors(arrays: Arrays) -> ErrorDesign:
    assert arrays.errors is not None
    return arrays.errors


def _normal_scores(kernels: Floats, residual: Floats) -> Floats:
    weight, mean, sd = np.moveaxis(kernels, -1, 0)
    below = np.sum(weight * ndtr((residual[..., None] - mean) / sd), axis=-1)
    return ndtri(EDGE + (1 - 2 * EDGE) * below)
