"""What an error law must provide. `docs/architecture.md` says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ..data.arrays import Chains, Floats, Ints, Patterns, Regression
from ..kernels.em import Steps
from .blocks import COEFFICIENTS, LOGITS, Block
from .params import Params


class Arrays(Protocol):
    """A `Panel`, a `Problem` or a shard of one: the same arrays, on any scale."""

    @property
    def data(self) -> Regression: ...
    @property
    def chains(self) -> Chains: ...
    @property
    def patterns(self) -> Patterns: ...


class Law(ABC):
    """The distribution of a response around its class's location.

    A law holds no parameter values: those are in `Params`. The abstract methods suffice to fit and
    bootstrap. Each of the others opens a feature, and refuses until a law provides it.
    """

    name: ClassVar[str]
    own_blocks: ClassVar[tuple[Block, ...]]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return (*COEFFICIENTS, *LOGITS, *self.own_blocks)

    @cached_property
    def places(self) -> dict[str, int]:
        return {block.name: place for place, block in enumerate(self.blocks)}

    @abstractmethod
    def start(self, data: Regression) -> tuple[Floats, ...]:
        """Return the law's own arrays for one class, with errors of about unit size."""

    @abstractmethod
    def log_emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        """Return the log density of `residual` (component, state, observation), or overwrite it."""

    @abstractmethod
    def scale(self, params: Params) -> Floats:
        """Return, for each response, a length over which its log density changes by about one."""

    def mean_error(self, params: Params, qtl: Floats) -> float:
        """Return about the errors' mean absolute size, averaged over the responses."""
        return float(self.scale(params).mean())

    def quantiles(
        self, arrays: Arrays, params: Params, mu: Floats, weight: Floats, pool: Ints, qtl: Floats
    ) -> Floats:
        """Return each pool's quantile: that of the mixture of its observations' classes.

        `mu` and `weight` are (component, state, observation). `pool` numbers the observations'
        pools, with -1 for none. A pool holds one response, and has its level in `qtl`.
        """
        raise self._lacks("quantiles")

    def draw(
        self, arrays: Arrays, params: Params, component: Ints, state: Ints, rng: np.random.Generator
    ) -> Floats:
        """Return a random error for each observation, in the given classes."""
        raise self._lacks("random draws")

    def scores(
        self, data: Regression, params: Params, residual: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Return the weighted log density's gradient in the locations, shaped like `residual`,
        and in the law's free values, as (value, observation)."""
        raise self._lacks("scores")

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

    compiled: ClassVar[bool] = False  # whether numba can compile its steps

    @abstractmethod
    def steps(self, params: Params, qtl: Floats, counts: Floats) -> Steps:
        """Return the E- and M-steps, which read and update the arrays of `params` in place.

        `counts` is the weighted number of observations of each response.
        """
