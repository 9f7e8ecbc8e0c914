"""What an error law must provide. `docs/architecture.md` says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.data.coding import Column
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.schema import Fields
from lqmix_pm.kernels.em import Steps
from lqmix_pm.model.arrays import Arrays
from lqmix_pm.model.blocks import COEFFICIENTS, LOGITS, Block
from lqmix_pm.model.extensions.cluster import ClusterEffects
from lqmix_pm.model.extensions.extension import Extension, Outcome
from lqmix_pm.model.extensions.normal import NormalEffects
from lqmix_pm.model.params import UNCONSTRAINED, Params
from lqmix_pm.model.term import Term


class Law(ABC):
    """The distribution of a response around its class's location.

    A law holds no parameter values: those are in `Params`. The abstract methods suffice to fit and
    bootstrap. Each of the others opens a feature, and refuses until a law provides it.
    """

    name: ClassVar[str]
    label: ClassVar[str] = "law"  # in a plot's legend
    # Whether the law only stands in for the errors' own, so that its curvature is no precision.
    is_working: ClassVar[bool] = True
    shrinks: ClassVar[bool] = False  # whether it learns a penalty from the data
    has_mean_values: ClassVar[bool] = True  # whether the mean of some draws stands for them
    draws_to_read: ClassVar[int] = 500  # of a posterior, wherever each costs a pass over the rows
    own_blocks: ClassVar[tuple[Block, ...]]
    # A law whose locations are not quantiles names them apart, and derives the effects from them.
    location_blocks: ClassVar[tuple[Block, ...]] = COEFFICIENTS
    derived_blocks: ClassVar[tuple[Block, ...]] = ()
    has_kinks: ClassVar[bool] = False  # in its log density

    extensions: tuple[Extension, ...] = ()  # a law that takes any has this as a field

    @cached_property
    def unit_effects(self) -> NormalEffects | None:
        return next((each for each in self.extensions if isinstance(each, NormalEffects)), None)

    @cached_property
    def cluster_effects(self) -> ClusterEffects | None:
        return next((each for each in self.extensions if isinstance(each, ClusterEffects)), None)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        return [each for each in self.extensions if isinstance(each, Outcome)]

    @property
    def at_limit(self) -> tuple[Block, ...]:
        """Return the blocks that a limit holds, whose spread is no measure of evidence."""
        return ()

    @property
    def serves_all_quantiles(self) -> bool:
        """Say whether one maximum of the likelihood gives the effects at every quantile."""
        return bool(self.derived_blocks)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        extra = (block for each in self.extensions for block in each.blocks)
        return (*self.location_blocks, *LOGITS, *self.own_blocks, *extra, *self.derived_blocks)

    @cached_property
    def n_core(self) -> int:
        """Return the number of blocks that the likelihood reads."""
        return len(self.blocks) - len(self.derived_blocks)

    @cached_property
    def places(self) -> dict[str, int]:
        return {block.name: place for place, block in enumerate(self.blocks)}

    @property
    def counts(self) -> dict[str, int]:
        """Return the lengths of the law's own numbered axes."""
        return {}

    @property
    def columns(self) -> dict[str, list[Column]]:
        """Return the columns along each of the law's own axes of terms."""
        return {}

    @property
    def spared(self) -> float:
        """Return the degrees of freedom that shrinkage takes off."""
        return 0

    @property
    def smooth_df(self) -> Floats:
        """Return the effective degrees of freedom of each smooth's bends."""
        return np.zeros(0)

    @property
    def why_working(self) -> str | None:
        """Name what makes its likelihood only a working one, whose curvature is no precision."""
        return f"the {self.label}" if self.is_working else None

    @property
    def is_serial(self) -> bool:
        """Say whether an error follows its unit's last one, and so depends on the last state."""
        return False

    def freed(self, block: Block, part: Floats) -> Floats:
        """Return a block's values as numbers with no constraints."""
        return UNCONSTRAINED[block.constraint][0](part)

    def constrained(self, block: Block, free: Floats) -> Floats:
        """Invert `freed`."""
        return np.array(UNCONSTRAINED[block.constraint][1](free), order="C")

    def held(self, block: Block) -> NDArray[np.bool_] | bool:
        """Mark the entries of a block that are not estimated."""
        return next((each.held(block) for each in self.extensions if block in each.blocks), False)

    def with_extensions(self, extensions: Iterable[Extension]) -> Self:
        """Return the law with these in place of its own. Normal effects stand first."""
        return replace(self, extensions=tuple(extensions))  # type: ignore[type-var]

    def without(self, extension: Extension | None) -> Self:
        return self.with_extensions(each for each in self.extensions if each is not extension)

    def with_outcomes(self, outcomes: Iterable[Outcome]) -> Self:
        """Return the law with these outcomes in place of its own."""
        others = (each for each in self.extensions if not isinstance(each, Outcome))
        return self.with_extensions([*others, *outcomes])

    def extra_starts(self, extras: Extras, G: int = 1, m: int = 1) -> list[Floats]:
        """Return first values of the extensions' blocks."""
        return [part for each in self.extensions for part in each.start(extras, G, m)]

    def rescaled(self, factor: Floats) -> Self:
        """Return the law of the responses times `factor`, if it has lengths of its own."""
        return self

    def suited_to(self, sizes: Mapping[str, int]) -> Self:
        """Return the variant of the law that has variables of these names and lengths."""
        return self

    def shrunk_like(self, other: "Law") -> Self:
        """Return the law with the shrinkage that `other` has learnt."""
        return self

    def without_remainder(self) -> Self:
        return self.without(self.unit_effects)

    def kept_whole(self) -> Self:
        """Return the law from which a search drops no part."""
        return self

    def under_priors(self) -> Self:
        """Return the law that a PyMC model has."""
        return self

    def independent(self) -> Self:
        """Return the law of one error, given no others."""
        return self

    @abstractmethod
    def start(self, data: Regression) -> tuple[Floats, ...]:
        """Return the law's own arrays for one class, with errors of about unit size."""

    @abstractmethod
    def log_emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        """Return the log density of `residual` (component, state, observation), or overwrite it."""

    def term(self, arrays: Arrays, params: Params, residual: Floats) -> Term:
        """Return `log_emissions` with their gradient, in the law's blocks and in `LOCATION`."""
        raise self._lacks("gradient")

    def canonical(self, params: Params) -> Params:
        """Return one form for all values that give one law. Leading axes carry over."""
        return params

    @abstractmethod
    def scale(self, params: Params) -> Floats:
        """Return, for each response, a length over which its log density changes by about one."""

    def scale_of_a_mean(self, params: Params) -> Floats:
        """Return the scale of independent errors whose mean over a series would vary as much."""
        return self.scale(params)

    def mean_error(self, params: Params, qtl: Floats) -> float:
        """Return about the errors' mean absolute size, averaged over the responses."""
        return float(self.scale(params).mean())

    def sizes(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        """Return the residuals' sizes, on a scale where the law expects them all alike."""
        return np.abs(residual)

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
        """Return each pool's quantile: that of the mixture of its observations' classes.

        `mu` and `weight` are (component, state, observation). `pool` numbers the observations'
        pools, with -1 for none. A pool holds one response, and has its level in `qtl`. `blur` is
        the sd of a normal term that each observation has beside its error.
        """
        raise self._lacks("quantiles")

    def below(self, arrays: Arrays, params: Params, mu: Floats, blur: Floats | None) -> Floats:
        """Return, in each class, the chance of a value below each response, given earlier ones."""
        raise self._lacks("distribution function")

    def draw(
        self, arrays: Arrays, params: Params, component: Ints, state: Ints, rng: np.random.Generator
    ) -> Floats:
        """Return a random error for each observation, in the given classes."""
        raise self._lacks("random draws")

    def inside(
        self,
        arrays: Arrays,
        params: Params,
        rows: tuple[Ints, ...],
        ends: Floats,
        row: Ints,
        level: Floats,
    ) -> Floats:
        """Return errors between the (2, row) `ends` of some (component, state, observation) rows.

        Each belongs to a `row`. Even `level`s between 0 and 1 give them their law in that interval.
        """
        raise self._lacks("intervals")

    def scores(
        self, data: Regression, params: Params, residual: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Return the weighted log density's gradient in the locations, shaped like `residual`,
        and in the law's free values, as (value, observation)."""
        raise self._lacks("scores")

    def settings(self) -> Fields:
        """Return what a saved file needs to restore the law, beside the model's arguments."""
        return {}

    def description(self) -> list[str]:
        """Return lines for the head of a summary."""
        return []

    def multiples(self, block: Block, qtl: Floats) -> dict[str, Floats]:
        """Return further rows for a block's table in a summary: names, and factors on its rows."""
        return {}

    def diagnose(
        self, data: Regression, params: Params, exact: Floats, error: Floats
    ) -> Iterator[str]:
        """Yield warnings on a maximum on the standard scale, given for each observation the
        probability that it is fitted exactly and its expected absolute error."""
        yield from ()

    def _lacks(self, what: str) -> Exception:
        return NotImplementedError(f"The error law {self.name!r} provides no {what}.")


class EMLaw(Law):
    """A law with an M-step, which EM fits."""

    @abstractmethod
    def steps(self, params: Params, qtl: Floats, counts: Floats) -> Steps:
        """Return the E- and M-steps, which read and update the arrays of `params` in place.

        `counts` is the weighted number of observations of each response.
        """


def pooled(pool: Ints, count: int, *arrays: Floats) -> tuple[Ints, Ints, list[Floats]]:
    """Lay (component, state, observation, ...) arrays out as (class, ...), pool after pool.

    Also returns where each pool's classes begin, and one of its observations.
    """
    members = np.argsort(pool, kind="stable")[np.count_nonzero(pool < 0) :]
    first = np.searchsorted(pool[members], np.arange(count + 1))
    n_classes = arrays[0].shape[0] * arrays[0].shape[1]
    flat = [np.moveaxis(each, 2, 0)[members].reshape(-1, *each.shape[3:]) for each in arrays]
    return first * n_classes, np.r_[members, 0][first[:-1]], list(map(np.ascontiguousarray, flat))
