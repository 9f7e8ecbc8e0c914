"""A mixture of normal kernels as an error law. `docs/errors.md` gives its equations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import ErrorDesign, Floats, Ints, Regression
from lqmix_pm.data.coding import Coding, Column
from lqmix_pm.data.design.spread import INTERCEPT, look_back, spread_columns
from lqmix_pm.kernels.flexible.copula import correlations
from lqmix_pm.kernels.flexible.density import Constants, densities
from lqmix_pm.kernels.flexible.intervals import is_all_intervals, set_intervals
from lqmix_pm.kernels.flexible.quantiles import pooled_quantiles
from lqmix_pm.kernels.flexible.shape import Shape, row_kernels
from lqmix_pm.kernels.flexible.special import EDGE, ROOT_TWO_PI
from lqmix_pm.model.arrays import Arrays
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.extensions.dropout.parameters import Dropout
from lqmix_pm.model.extensions.normal import NormalEffects
from lqmix_pm.model.laws.law import Law, pooled
from lqmix_pm.model.params import Params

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
from .truncated import truncated_points
from .tuning import Tuning

_MOST_AT_ONCE = 500_000  # rows; the density keeps a dozen numbers for each


@dataclass(frozen=True, eq=False)
class Flexible(Law):
    name = "flexible"
    location_blocks, own_blocks, derived_blocks = MEANS, SHAPE, EFFECTS

    tuning: Tuning
    spread: tuple[Column, ...]  # the covariates of the spread
    term: Ints  # (spread column,) numbers their terms from 0, with -1 for an intercept
    random: tuple[list[Column], list[Column]]  # the time-constant and time-varying columns
    unit_effects: NormalEffects | None = None
    dropout: Dropout | None = None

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
        extensions = (
            NormalEffects.of(coding) if coding.effects else None,
            Dropout() if coding.dropout else None,
        )
        return cls(tuning, spread, np.array(numbers, np.int64), coding.blocks[1:], *extensions)

    def integrated(self, level: int, unsettled: float = 0.0) -> "Flexible":
        """Return the law with another rule for its normal effects."""
        assert self.unit_effects is not None
        return replace(self, unit_effects=NormalEffects(self.unit_effects.count, level, unsettled))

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
        return not self.tuning.serial if block == RHO else super().held(block)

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
        reach, constants = arrays.extras.reach, self.constants
        if self.unit_effects and residual[1:].size > _MOST_AT_ONCE:
            halves = np.array_split(residual, 2)
            return np.concatenate([self.log_emissions(arrays, params, each) for each in halves])
        rows = row_kernels(data, errors.columns, shape)
        if reach is not None and is_all_intervals(reach, 0, len(data.y)):
            values = np.empty(residual.shape)
        else:
            values = densities(data, errors, shape, constants, rows, residual).log
        if reach is not None:
            set_intervals(data, shape, constants, rows, residual, reach, 0, values)
        return values

    def inside(
        self, arrays: Arrays, params: Params, rows: tuple[Ints, ...], ends: Floats, row: Ints,
        level: Floats,
    ) -> Floats:  # fmt: skip
        component, state, at = rows
        shapes = row_kernels(arrays.data, _errors(arrays).columns, Shape(*params.own))
        spread, response = class_spreads(params, arrays.data.response), arrays.data.response[at]
        spread = spread[component % len(spread), state, at]
        weight, mean, sd = (each.take(at, axis=-1) for each in shapes[:3])
        sd = np.hypot(spread * sd, self.tuning.floor[response])
        return truncated_points(weight, spread * mean, sd, ends, row, level)

    def sizes(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        return np.abs(_normal_scores(self._kernels(arrays, params), residual))

    def quantiles(
        self, arrays: Arrays, params: Params, mu: Floats, weight: Floats, pool: Ints, qtl: Floats,
        blur: Floats | None = None,
    ) -> Floats:  # fmt: skip
        kernels, classes = self._kernels(arrays, params), np.empty((*mu.shape, 3))
        classes[..., 0] = weight
        classes[..., 1], classes[..., 2] = self._score_law(arrays, params, kernels, mu)
        if blur is not None:
            kernels[..., 2] = np.hypot(kernels[..., 2], blur[:, None])
        kernels = np.broadcast_to(kernels, (*mu.shape, *kernels.shape[3:]))
        first, _, (kernels, classes, mu) = pooled(pool, len(qtl), kernels, classes, mu)
        kernels[..., 1] += mu[:, None]
        return pooled_quantiles(kernels, classes, first, qtl)

    def below(self, arrays: Arrays, params: Params, mu: Floats, blur: Floats | None) -> Floats:
        kernels = self._kernels(arrays, params)
        centre, spread = self._score_law(arrays, params, kernels, mu)
        if blur is not None:
            kernels[..., 2] = np.hypot(kernels[..., 2], blur[:, None])
        return ndtr((_normal_scores(kernels, arrays.data.y - mu) - centre) / spread)

    def class_quantiles(self, arrays: Arrays, params: Params, qtl: Floats) -> tuple[Floats, Floats]:
        """Return the errors' quantiles at (level, observation) in each class, and the mean check
        losses there: both (level, component, state, observation)."""
        kernels = self._kernels(arrays, params)
        levels = np.broadcast_to(qtl[:, None, None], (len(qtl), *kernels.shape[:3]))
        flat = np.tile(kernels.reshape(-1, *kernels.shape[3:]), (len(qtl), 1, 1))
        found = _own_quantiles(flat, levels.flatten()).reshape(levels.shape)
        weight, mean, sd = np.moveaxis(kernels, -1, 0)
        z = (found[..., None] - mean) / sd
        loss = sd * (z * (ndtr(z) - levels[..., None]) + np.exp(-0.5 * z**2) / ROOT_TWO_PI)
        return found, np.sum(weight * loss, axis=-1)

    def _score_law(
        self, arrays: Arrays, params: Params, kernels: Floats, mu: Floats
    ) -> tuple[Floats | float, Floats | float]:
        """Return the mean and sd of each error's normal score, given its unit's last one."""
        if not self.tuning.serial:
            return 0.0, 1.0
        errors, first = _errors(arrays), arrays.data.start
        own = slice(first, first + len(arrays.data.y))
        rho = self._correlations(arrays, params, errors.lag[own], errors.lags)
        scores = _normal_scores(kernels, arrays.data.y - mu)
        last = scores[:, :, np.arange(len(rho)) - errors.back[own]]
        return np.where(errors.back[own] > 0, rho * last, 0), np.sqrt(1 - rho**2)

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
        return _own_quantiles(self._kernels(arrays, params)[component, state, place], ndtr(score))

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
        spread = class_spreads(params, response)
        sd = np.hypot(spread[..., None] * rows.sd.T, self.tuning.floor[response, None])
        return np.stack(np.broadcast_arrays(rows.weight.T, spread[..., None] * rows.mean.T, sd), -1)

    def _correlations(self, arrays: Arrays, params: Params, lag: Ints, lags: Floats) -> Floats:
        return correlations(params[RHO], lags, self.tuning.usual_lag)[arrays.data.response, lag, 0]


def class_spreads(params: Params, response: Ints) -> Floats:
    """Return (component, state, observation). The nodes of normal effects count as one."""
    table = params[BY_COMPONENT].T[:, None] * params[BY_STATE].T
    return table.take(response, axis=-1)


def _own_quantiles(kernels: Floats, qtl: Floats) -> Floats:
    """Return one quantile for each (row, kernel, 3) of independent errors."""
    classes = np.tile([1.0, 0.0, 1.0], (len(qtl), 1))
    return pooled_quantiles(kernels, classes, np.arange(len(qtl) + 1), qtl)


def _errors(arrays: Arrays) -> ErrorDesign:
    assert arrays.errors is not None
    return arrays.errors


def _normal_scores(kernels: Floats, residual: Floats) -> Floats:
    weight, mean, sd = np.moveaxis(kernels, -1, 0)
    below = np.sum(weight * ndtr((residual[..., None] - mean) / sd), axis=-1)
    return ndtri(EDGE + (1 - 2 * EDGE) * below)
