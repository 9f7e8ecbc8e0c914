"""The arrays that a likelihood reads, and parts of them."""

from typing import NamedTuple, Protocol

import numpy as np

from lqmix_pm.data.arrays import Chains, ErrorDesign, Floats, Ints, Patterns, Regression
from lqmix_pm.data.extras import Extras


class Arrays(Protocol):
    """A `Panel`, a `Problem` or a shard of one: the same arrays, on any scale."""

    @property
    def data(self) -> Regression: ...
    @property
    def chains(self) -> Chains: ...
    @property
    def patterns(self) -> Patterns: ...
    @property
    def errors(self) -> ErrorDesign | None: ...
    @property
    def extras(self) -> Extras: ...


class Shard(NamedTuple):
    data: Regression
    chains: Chains
    patterns: Patterns
    errors: ErrorDesign | None
    extras: Extras
    units: slice | Ints  # their places in the arrays that they came from

    @classmethod
    def whole(cls, arrays: Arrays) -> "Shard":
        parts = arrays.data, arrays.chains, arrays.patterns, arrays.errors, arrays.extras
        return cls(*parts, slice(None))

    @classmethod
    def of_units(cls, arrays: Arrays, units: Ints, lengths: Ints | None = None) -> "Shard":
        """Return a copy of these units, in this order; or of so many first observations of each."""
        data, chains = arrays.data, arrays.chains
        first, rows = rows_of(chains, units, lengths)
        among_all = data.start + rows if data.start else rows
        errors = arrays.errors and arrays.errors.take(among_all)
        data = Regression(
            data.y.take(rows),
            data.design.take(among_all, axis=1),
            data.n_fixed,
            data.n_tc,
            data.response.take(rows),
            data.qtl,
            0,
            data.n_dummies,
            data.dummy.take(among_all) if data.n_dummies else data.dummy,
        )
        chains = Chains(
            first,
            chains.link.take(rows),
            chains.link_moves,
            chains.link_pattern,
            chains.membership_pattern[units],
            chains.initial_pattern[units],
        )
        return cls(data, chains, arrays.patterns, errors, arrays.extras.take(rows), units)

    def given(self, y: Floats) -> "Shard":
        """Return the arrays with their part of these responses, which are the whole panel's."""
        own = y[self.data.start : self.data.start + len(self.data.y)]
        return self._replace(data=self.data._replace(y=own))

    def exact(self, y: Floats) -> "Shard":
        """Return the arrays with these responses, none of them an interval."""
        return self._replace(
            data=self.data._replace(y=y), extras=self.extras._replace(interval=None)
        )

    def knowing(self, known: np.ndarray) -> "Shard":
        """Return the arrays with only the `known` responses."""
        return self._replace(data=self.data._replace(y=np.where(known, self.data.y, np.nan)))


def error_design(arrays: Arrays) -> ErrorDesign:
    assert arrays.errors is not None
    return arrays.errors


def has_history(arrays: Arrays) -> bool:
    """Say whether any response is known. The rows of a population have none."""
    return not np.isnan(arrays.data.y).all()


def effect_columns(arrays: Arrays) -> Floats:
    assert arrays.extras.effects is not None
    return arrays.extras.effects


def rows_of(chains: Chains, units: Ints, lengths: Ints | None = None) -> tuple[Ints, Ints]:
    """Return where each of these units begins among their observations, and those observations."""
    before, first = chains.first[units], np.zeros(len(units) + 1, np.int64)
    lengths = chains.first[1:][units] - before if lengths is None else lengths
    lengths.cumsum(out=first[1:])
    return first, (before - first[:-1]).repeat(lengths) + np.arange(first[-1])


def unit_of(chains: Chains) -> Ints:
    return np.arange(len(chains.first) - 1).repeat(chains.first[1:] - chains.first[:-1])


def running_total(values: np.ndarray, chains: Chains) -> np.ndarray:
    """Sum `values` (..., observation) over each unit's earlier observations."""
    before = np.cumsum(values, axis=-1) - values
    return before - before[..., chains.first[:-1]][..., unit_of(chains)]
