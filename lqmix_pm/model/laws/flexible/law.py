"""A mixture of normal kernels as an error law. `docs/errors.md` gives its equations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.data.coding import Coding, Column
from lqmix_pm.data.design.spread import INTERCEPT, look_back, spread_columns
from lqmix_pm.data.schema import Fields, by_key
from lqmix_pm.kernels.flexible.copula import correlations
from lqmix_pm.kernels.flexible.quantiles import pooled_quantiles
from lqmix_pm.kernels.flexible.shape import Shape
from lqmix_pm.kernels.flexible.special import EDGE, ROOT_TWO_PI
from lqmix_pm.model.arrays import Arrays, error_design, has_history
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.laws.law import Law, pooled
from lqmix_pm.model.params import Params
from lqmix_pm.model.term import Term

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
from .canonical import canonical
from .emissions import ClassLaws, Emissions
from .smoothing import Smoothing
from .truncated import truncated_points
from .tuning import SAVED_QUADRATURE, SAVED_TUNING, Constants, Tuning, UnitsVerdict

_MOST_AT_ONCE = 500_000  # rows; the density keeps a dozen numbers for each
_VERDICTS: dict[str, str] = {
    UnitsVerdict.NO_REMAINDER: "By BIC the components need no normal remainder, so they have none.",
    UnitsVerdict.ONE_EFFECT: 'By BIC one normal effect is enough, as effects="normal" would fit: '
    "the effects hold, but read nothing into the components.",
}
_MEANING = (
    "An effect at q is on a unit's q-quantile around its own level. Differences that last through "
    "a unit's follow-up count as its level, and not as errors."
)


@dataclass(frozen=True, eq=False)
class Flexible(Law):
    name, is_working, shrinks = "flexible", False, True
    has_mean_values, draws_to_read = False, 200
    location_blocks, own_blocks, derived_blocks = MEANS, SHAPE, EFFECTS

    tuning: Tuning
    spread: tuple[Column, ...]  # the covariates of the spread
    spread_term: Ints  # (spread column,) numbers their terms from 0, with -1 for an intercept
    random: tuple[list[Column], list[Column]]  # the time-constant and time-varying columns
    smoothing: Smoothing
    has_rates: bool  # whether the states move in continuous time
    extensions: tuple[Extension, ...] = ()

    @classmethod
    def of(cls, coding: Coding, tuning: Tuning, extensions: tuple[Extension, ...]) -> "Flexible":
        spread, terms = tuple(spread_columns(coding)), {}  # type: ignore[var-annotated]
        numbers = [
            -1
            if c.position == INTERCEPT
            else terms.setdefault(
                (c.response, coding.covariates[c.response].term_of[c.position]), len(terms)
            )
            for c in spread
        ]
        spread_term, smoothing = np.array(numbers, np.int64), Smoothing.of(coding, spread)
        return cls(
            tuning, spread, spread_term, coding.blocks[1:], smoothing, coding.has_rates, extensions
        )

    def integrated(self, level: int, unsettled: float = 0.0) -> "Flexible":
        """Return the law with another rule for its normal effects."""
        assert self.unit_effects is not None
        effects = replace(self.unit_effects, level=level, unsettled=unsettled)
        return self.with_extensions([effects, *self.extensions[1:]])

    def kept_whole(self) -> "Flexible":
        return self.tuned(may_drop_remainder=False)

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

    @property
    def is_serial(self) -> bool:
        return self.tuning.serial

    @property
    def at_limit(self) -> tuple[Block, ...]:
        return (RHO,) if self.tuning.is_capped else ()

    @property
    def why_working(self) -> str | None:
        return "the limit on rho" if self.tuning.is_capped else None

    def freed(self, block: Block, part: Floats) -> Floats:
        if block != RHO:
            return super().freed(block, part)
        return np.arcsin((part / self.tuning.rho_limit).clip(-1, 1))

    def constrained(self, block: Block, free: Floats) -> Floats:
        if block != RHO:
            return super().constrained(block, free)
        return self.tuning.rho_limit * np.sin(free)

    def held(self, block: Block) -> NDArray[np.bool_] | bool:
        if block in (STRETCH, TILT, SHIFT):  # an intercept only undoes the centring of its columns
            return (self.spread_term < 0) | (self._only_stretches & (block != STRETCH))
        if block in (BY_COMPONENT, BY_STATE):  # classes differ in spread where they do in level
            random = self.random[block == BY_STATE]
            levels = [column.response for column in random if column.label == "Intercept"]
            return ~np.isin(np.arange(len(self.tuning.scale)), levels)[:, None]
        return not self.tuning.serial if block == RHO else super().held(block)

    @cached_property
    def spread_widths(self) -> Floats:
        """Return the columns of each term of the spread. A smooth's rough ones count in part."""
        is_term = self.spread_term >= 0
        return np.bincount(self.spread_term[is_term], self.smoothing.spread_size[is_term] ** 2)

    @cached_property
    def _only_stretches(self) -> NDArray[np.bool_]:
        wide = np.flatnonzero(self.spread_widths > (self.tuning.widest_shape or np.inf))
        return np.isin(self.spread_term, wide)

    @cached_property
    def constants(self) -> Constants:
        tuning, owner = self.tuning, np.array([c.response for c in self.spread], np.int64)
        guard = 1e-6 if tuning.kernels > 1 else 1e-100  # one kernel is a plain normal law
        width = np.maximum(tuning.scale, tuning.floor)
        return Constants(
            tuning.floor, width, guard, owner, tuning.usual_lag * tuning.serial, tuning.rho_limit
        )

    def start(self, data: Regression) -> tuple[Floats, ...]:
        shape, ones = (len(data.qtl), self.tuning.kernels), np.ones((len(data.qtl), 1))
        coefficients = np.zeros(len(self.spread)), *np.zeros((2, shape[1], len(self.spread)))
        kernels = np.full(shape, 1 / shape[1]), np.zeros(shape), np.ones(shape)
        return (*coefficients, *kernels, ones, ones.copy(), np.zeros(shape[0]))

    def scale(self, params: Params) -> Floats:
        variance = np.sum(params[WEIGHT] * (params[MEAN] ** 2 + params[SD] ** 2), axis=-1)
        return np.sqrt(variance + self.tuning.floor**2)

    def mean_error(self, params: Params, qtl: Floats) -> float:
        """A remainder blurs the components as the errors do."""
        has_remainder = self.unit_effects and len(params.zeta) > 1
        remainder = np.linalg.norm(params[ROOT]) if has_remainder else 0.0
        return float(np.hypot(super().mean_error(params, qtl), remainder))

    def scale_of_a_mean(self, params: Params) -> Floats:
        rho = params[RHO].clip(0, 0.7)  # beyond that, series are too short for the formula
        return self.scale(params) * np.sqrt((1 + rho) / (1 - rho))

    def shrunk_like(self, other: Law) -> "Flexible":
        assert isinstance(other, Flexible)
        return self.tuned(precision=other.tuning.precision)

    def under_priors(self) -> "Flexible":
        """A prior on rho stands in for BIC's choice, and nodes must serve the whole posterior."""
        law = self.tuned(serial=True) if self.tuning.may_be_serial else self
        effects = law.unit_effects
        return law.integrated(effects.fine_level) if effects else law

    def independent(self) -> "Flexible":
        return self.tuned(serial=False)

    def emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Emissions:
        return Emissions(arrays, Shape(*params.own), self.constants, residual)

    def term(self, arrays: Arrays, params: Params, residual: Floats) -> Term:
        emissions = self.emissions(arrays, params, residual)
        return Term(emissions.log, emissions.pull_back)

    def log_emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        by_node = residual.reshape(len(params.zeta), -1, *residual.shape[1:])
        step, logs = max(_MOST_AT_ONCE // by_node[:, 0].size, 1), []
        for first in range(0, by_node.shape[1], step):
            some = by_node[:, first : first + step].reshape(-1, *residual.shape[1:])
            own = self.emissions(arrays, params, np.ascontiguousarray(some)).log
            logs.append(own.reshape(len(by_node), -1, *own.shape[1:]))
        return np.concatenate(logs, axis=1).reshape(len(residual), -1, residual.shape[2])

    def canonical(self, params: Params) -> Params:
        return canonical(params, self.constants.owner)

    def inside(
        self,
        arrays: Arrays,
        params: Params,
        rows: tuple[Ints, ...],
        ends: Floats,
        row: Ints,
        level: Floats,
    ) -> Floats:
        component, state, at = rows
        normals = ClassLaws(arrays, Shape(*params.own), self.constants).normals
        mean, inverse_sd = (each[component, state, :, at].T.copy() for each in normals[1:])
        return truncated_points(normals.weight[:, at], mean, 1 / inverse_sd, ends, row, level)

    def variances(self, arrays: Arrays, params: Params) -> Floats:
        """Return the errors' variance: (component, state, observation)."""
        weight, mean, sd = np.moveaxis(self._normals(arrays, params), -1, 0)
        return np.sum(weight * (mean**2 + sd**2), axis=-1)

    def sizes(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        return np.abs(_normal_scores(self._normals(arrays, params, len(residual)), residual))

    def quantiles(
        self,
        arrays: Arrays,
        params: Params,
        mu: Floats,
        weight: Floats,
        pool: Ints,
        qtl: Floats,
        blur: Floats | None = None,
    ) -> Floats:
        normals, mu, centre, spread = self._given_the_past(arrays, params, mu, blur)
        classes = np.stack(np.broadcast_arrays(weight, centre, spread, mu)[:3], axis=-1)
        normals = np.broadcast_to(normals, (*mu.shape, *normals.shape[3:]))
        first, _, (normals, classes, mu) = pooled(pool, len(qtl), normals, classes, mu)
        normals[..., 1] += mu[:, None]
        return pooled_quantiles(normals, classes, first, qtl)

    def below(self, arrays: Arrays, params: Params, mu: Floats, blur: Floats | None) -> Floats:
        normals, mu, centre, spread = self._given_the_past(arrays, params, mu, blur)
        return ndtr((_normal_scores(normals, arrays.data.y - mu) - centre) / spread)

    def class_quantiles(self, arrays: Arrays, params: Params, qtl: Floats) -> tuple[Floats, Floats]:
        """Return the errors' quantiles at (level, observation) in each class, and the mean check
        losses there: both (level, component, state, observation)."""
        normals = self._normals(arrays, params)
        levels = np.broadcast_to(qtl[:, None, None], (len(qtl), *normals.shape[:3]))
        flat = np.tile(normals.reshape(-1, *normals.shape[3:]), (len(qtl), 1, 1))
        found = _own_quantiles(flat, levels.flatten()).reshape(levels.shape)
        weight, mean, sd = np.moveaxis(normals, -1, 0)
        z = (found[..., None] - mean) / sd
        loss = sd * (z * (ndtr(z) - levels[..., None]) + np.exp(-0.5 * z**2) / ROOT_TWO_PI)
        return found, np.sum(weight * loss, axis=-1)

    def _given_the_past(
        self, arrays: Arrays, params: Params, mu: Floats, blur: Floats | None
    ) -> tuple[Floats, Floats, Floats | float, Floats | float]:
        """Return the normals, the locations, and the mean and sd of each error's normal score given
        its unit's last one. If there is a last one, their second axis runs over pairs of states."""
        normals, m = self._normals(arrays, params, len(mu)), mu.shape[1]
        if blur is not None:
            normals[..., 2] = np.hypot(normals[..., 2], blur[:, None])
        if not self.tuning.serial or not has_history(arrays):
            return normals, mu, 0.0, 1.0
        copula = self.emissions(arrays, params, arrays.data.y - mu).copula
        assert copula is not None
        centre, spread = (each.repeat(m, axis=1) for each in copula.given_the_last())
        return np.tile(normals, (1, m, 1, 1, 1)), np.tile(mu, (1, m, 1)), centre, spread

    def draw(
        self, arrays: Arrays, params: Params, component: Ints, state: Ints, rng: np.random.Generator
    ) -> Floats:
        place, score = np.arange(len(state)), rng.normal(size=len(state))
        if self.tuning.serial:
            known, first = np.ones(len(state), bool), arrays.chains.first
            back, lag, lags = look_back(
                arrays.chains, arrays.data.response, error_design(arrays).clock, known
            )
            rho = self._correlations(arrays, params, lags[lag])
            for depth in range(1, np.diff(first).max()):
                at = (first[:-1] + depth)[np.diff(first) > depth]
                score[at] = rho[at] * score[at - back[at]] + np.sqrt(1 - rho[at] ** 2) * score[at]
        return _own_quantiles(self._normals(arrays, params)[component, state, place], ndtr(score))

    def settings(self) -> Fields:
        nodes = by_key(self.unit_effects, SAVED_QUADRATURE) if self.unit_effects else {}
        return by_key(self.tuning, SAVED_TUNING) | {"units": str(self.tuning.units)} | nodes

    @property
    def smooth_df(self) -> Floats:
        known = self.tuning.smooth_df
        return np.full(self.smoothing.n_smooths, np.nan) if known is None else known

    def description(self) -> list[str]:
        tuning = self.tuning
        count, order = tuning.kernels, "serial" if tuning.serial else "independent"
        lines = [f"Errors: flexible, {order}, with {count} kernel{'s' * (count > 1)}"]
        if self.unit_effects:
            lines.append(_MEANING)
        if tuning.is_capped:
            lines.append(
                f"rho is at its limit of {tuning.rho_limit:.2f}. Forecasts use all the persistence."
            )
        return lines + ([_VERDICTS[tuning.units]] if tuning.units in _VERDICTS else [])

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

    def _normals(self, arrays: Arrays, params: Params, n_classes: int | None = None) -> Floats:
        """Return the weight, mean and sd of each (class, state, observation, normal)."""
        weight, mean, inverse_sd = ClassLaws(arrays, Shape(*params.own), self.constants).normals
        normals = np.stack(np.broadcast_arrays(weight, mean, 1 / inverse_sd), -1).swapaxes(2, 3)
        n_nodes = (n_classes or len(mean)) // len(mean)
        return normals if len(mean) == 1 else normals.repeat(n_nodes, axis=0)  # one broadcasts

    def _correlations(self, arrays: Arrays, params: Params, lags: Floats) -> Floats:
        return correlations(params[RHO], arrays.data.response, lags, self.tuning.usual_lag)[0]


def _own_quantiles(normals: Floats, qtl: Floats) -> Floats:
    """Return one quantile for each (row, normal, 3) of independent errors."""
    classes = np.tile([1.0, 0.0, 1.0], (len(qtl), 1))
    return pooled_quantiles(normals, classes, np.arange(len(qtl) + 1), qtl)


def _normal_scores(normals: Floats, residual: Floats) -> Floats:
    weight, mean, sd = np.moveaxis(normals, -1, 0)
    below = np.sum(weight * ndtr((residual[..., None] - mean) / sd), axis=-1)
    return ndtri(EDGE + (1 - 2 * EDGE) * below)
