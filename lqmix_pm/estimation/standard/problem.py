"""The panel in a standard form, so that estimation does not see the data's units or order.

Responses have unit spread, the columns of each design are orthonormal, and units are sorted by
their data. Tolerances and random starts then mean the same thing for every data set.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lqmix_pm.data.arrays import Chains, ErrorDesign, Floats, Ints, Patterns, Regression
from lqmix_pm.data.coding import Column
from lqmix_pm.data.design.rank import inverse_factor, triangular_factor
from lqmix_pm.data.design.spread import INTERCEPT, spread_columns
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.units import Sampling
from lqmix_pm.model.arrays import Shard, unit_of
from lqmix_pm.model.blocks import LOGITS
from lqmix_pm.model.extensions.extension import Extension

from .dummies import dummy_columns, kept_apart
from .nuisance import Nuisance
from .scaling import Scaling

T = TypeVar("T")

_SCRAMBLE = 6364136223846793005  # odd, with well-mixed bits; products with it wrap around


@dataclass(frozen=True)
class Problem:
    """All that a start or a replicate needs. With no table, it travels to workers cheaply."""

    data: Regression
    chains: Chains
    patterns: Patterns
    errors: ErrorDesign | None
    extras: Extras
    sampling: Sampling
    G: int
    m: int
    scaling: Scaling
    nuisance: Nuisance = field(default_factory=Nuisance)

    @property
    def n_units(self) -> int:
        return len(self.chains.first) - 1

    @property
    def n_rows(self) -> int:
        """Return the number of implied rows, which sets the cost of an iteration."""
        return self.G * self.m * len(self.data.y)

    @cached_property
    def unit(self) -> Ints:
        return unit_of(self.chains)

    @cached_property
    def observations(self) -> Floats:
        """Return how many observations each unit has of each response."""
        first, shape = self.chains.first, (self.n_units, len(self.data.qtl))
        if shape[1] == 1:
            return (first[1:] - first[:-1]).astype(np.float64).reshape(shape)
        cell = self.unit * shape[1] + self.data.response
        return np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape).astype(np.float64)

    def derived(self, make: Callable[["Problem"], T]) -> T:
        """Return `make(self)`, computed once in each process that holds this problem."""
        known = self.__dict__.setdefault("_derived", {})
        if make not in known:
            known[make] = make(self)
        return known[make]

    def take_units(self, units: Ints) -> "Problem":
        """Return the problem of these units, in this order."""
        part, sampling = Shard.of_units(self, units), self.sampling.take(units)
        return Problem(*part[:5], sampling, self.G, self.m, self.scaling, self.nuisance)


def standardise(panel: Panel, extensions: Iterable[Extension] = ()) -> Problem:
    data, spec, columns = panel.data, panel.spec, panel.coding.columns
    owner = np.array([column.response for column in columns])
    centre, spread, offset = np.zeros(len(data.qtl)), np.ones(len(data.qtl)), np.zeros(len(columns))
    for k in range(len(data.qtl)):
        y = data.y[data.response == k]
        intercepts = [j for j, c in enumerate(columns) if (c.response, c.label) == (k, "Intercept")]
        if intercepts:
            centre[k] = offset[intercepts[-1]] = np.median(y)
        distance = np.abs(y - centre[k])
        spread[k] = np.median(distance[distance > 0])

    dummies = dummy_columns(panel)
    whitening = _whitening(panel, dummies) * (owner[:, None] == owner)
    others = [*range(dummies.start), *range(dummies.stop, len(columns))]
    whitening = whitening[:, [*dummies, *others]] if dummies else whitening
    latent = [
        p if p.size == 1 else _inverse_root(triangular_factor(p), len(p)) for p in panel.patterns
    ]
    mixes = {b.axes[-1]: root for b, root in zip(LOGITS, latent, strict=True) if len(root) > 1}
    if panel.errors is not None:
        mixes["sigma_term"] = _centring(panel.errors.columns, spread_columns(panel.coding))
    extras, more = _standard_extras(panel, extensions, spread)
    is_density = True if extras.interval is None else ~extras.interval.any(axis=0)
    log_jacobian = -panel.sampling.weight[panel.unit] * is_density @ np.log(spread)[data.response]
    if dummies:
        data = kept_apart(data, dummies, whitening[:, len(dummies) :])
    data = data._replace(y=(data.y - centre[data.response]) / spread[data.response])
    arrays = data, panel.chains, Patterns(*map(np.matmul, panel.patterns, latent)), panel.errors
    matrix = whitening * spread[owner, None]
    scaling = Scaling(matrix, offset, spread, mixes | more, float(log_jacobian))
    nuisance = Nuisance.of(panel, dummies)
    problem = Problem(*arrays, extras, panel.sampling, spec.G, spec.m, scaling, nuisance)
    problem = problem.take_units(order_by_content(panel))
    for first in range(0, len(data.y), 8192):
        if not dummies:
            block = problem.data.design[:, first : first + 8192]
            block[:] = whitening.T @ block
        if problem.errors is not None:
            block = problem.errors.columns[:, first : first + 8192]
            block[:] = mixes["sigma_term"].T @ block
    return problem


def _standard_extras(
    panel: Panel, extensions: Iterable[Extension], spread: Floats
) -> tuple[Extras, dict[str, Floats]]:
    """Return the extras on the standard scale, and their entries of `Scaling.mixes`."""
    extras, mixes = panel.extras, dict[str, Floats]()
    if extras.interval is not None:
        extras = extras._replace(interval=extras.interval / spread[panel.data.response])
    for extension in extensions:
        extras, own = extension.standardised(replace(panel, extras=extras), spread)
        mixes |= own
    return extras, mixes


def _whitening(panel: Panel, dummies: range) -> Floats:
    """Return W such that design' W has orthonormal blocks, the fixed one orthogonal to the rest.

    The `dummies` stay as they are, or they would no longer be sparse.
    """
    data, columns = panel.data, panel.coding.columns
    factor = panel.factor
    p, end = data.n_fixed, data.n_fixed + data.n_tc
    whitening = np.zeros((len(columns), len(columns)))
    for block in (slice(p, end), slice(end, len(columns))):
        if block.stop > block.start:
            whitening[block, block] = _inverse_root(
                triangular_factor(factor[:, block]), len(data.y)
            )
    # Every class can absorb a shift along a random column, so the fixed ones may shed that part.
    random = [j for j in range(p, len(columns)) if panel.coding.place_of[columns[j]] == j]
    bends = [j for places in panel.coding.penalised for j in places]
    fixed = [j for j in range(p) if j not in dummies and j not in bends]
    order = np.array([*dummies, *random, *fixed])
    root = _inverse_root(triangular_factor(factor[:, order]), len(data.y))
    whitening[order[:, None], fixed] = root[:, len(order) - len(fixed) :]
    whitening[dummies, dummies] = 1.0
    # A smooth's bends keep their own coefficients, which its penalty reads.
    for places in panel.coding.penalised:
        whitening[places, places] = scale = 1 / bend_size(panel, places)
        along = root @ root.T @ factor[:, order].T @ factor[:, places] / len(data.y)
        whitening[order[:, None], places] = -scale * along
    return whitening


def bend_size(panel: Panel, places: list[int]) -> float:
    """Return the root mean square of a smooth's bends: one, unless they multiply a covariate."""
    return float(np.sqrt(np.mean(panel.data.design[places] ** 2))) or 1.0


def _centring(design: Floats, columns: list[Column]) -> Floats:
    """Return M such that M' design has each response's covariates centred and of like size.

    A dummy, or any column that is mostly one value, is scaled as if half the rows differed. Its
    coefficient is then shrunk alike, however rare its level is.
    """
    matrix, intercept = np.eye(len(columns)), 0
    for j, column in enumerate(columns):
        if column.position == INTERCEPT:
            intercept = j
            continue
        values = design[j, design[intercept] == 1]
        share = min(np.mean(values != np.median(values)), 0.5)
        size = values.std() / np.sqrt(4 * share * (1 - share)) if share else 1.0
        matrix[j, j], matrix[intercept, j] = 1 / size, -values.mean() / size
    return matrix


def _inverse_root(factor: Floats, n_rows: int) -> Floats:
    return inverse_factor(factor) * np.sqrt(n_rows)


def order_by_content(panel: Panel) -> Ints:
    """Order units by the ranks of their data, which no relabelling or change of units alters."""

    first, salt = panel.chains.first, 7919 * panel.occasion + 1

    def digest(values: Floats) -> Ints:
        mixed = (np.unique(values, return_inverse=True)[1] + salt) * _SCRAMBLE
        return np.add.reduceat((mixed ^ (mixed >> 29)) * _SCRAMBLE, first[:-1])

    # By length first: the processor then predicts where each series ends.
    keys = [digest(panel.data.y), first[1:] - first[:-1]]
    if len(set(keys[0].tolist())) < len(keys[0]):  # some units have the same responses
        plain = [j for j, column in enumerate(panel.coding.columns) if ":" not in column.label]
        keys = [digest(panel.data.design[j]) for j in plain] + keys
    return np.lexsort(keys)
