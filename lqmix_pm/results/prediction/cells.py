"""Cells of rows with like covariates: a factor's levels, a number's bins, and their crossings."""

from collections.abc import Hashable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from lqmix_pm.data.arrays import Floats, Ints

_MOST_BINS, _MOST_LEVELS = 8, 30


class Factor(NamedTuple):
    """The commonest levels each have a cell, and all others share the last."""

    cell: Ints  # (observation,)
    levels: dict[Hashable, int]

    @classmethod
    def of(cls, column: pd.Series) -> "Factor":
        codes, found = column.factorize()
        commonest = np.argsort(-np.bincount(codes), kind="stable")[:_MOST_LEVELS]
        levels = {found[code]: place for place, code in enumerate(commonest)}
        return cls(cls(codes, levels).positions(column).astype(np.int64), levels)

    @property
    def size(self) -> int:
        return len(self.levels) + 1

    def positions(self, column: pd.Series) -> Floats:
        codes, found = column.factorize(use_na_sentinel=False)
        return np.array([self.levels.get(each, len(self.levels)) for each in found], float)[codes]


class Bins(NamedTuple):
    """A number's few values, or bins of about equal counts."""

    cell: Ints  # (observation,)
    centres: Floats
    ends: tuple[float, float]

    @classmethod
    def of(cls, column: pd.Series, most: int) -> "Bins":
        values = column.to_numpy(np.float64)
        distinct, cell, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(distinct) > most:
            middle = (np.cumsum(counts) - counts / 2) / len(values)
            cell = np.unique((most * middle).astype(np.int64), return_inverse=True)[1][cell]
        return cls(cell, np.bincount(cell, values) / np.bincount(cell), (distinct[0], distinct[-1]))

    @property
    def size(self) -> int:
        return len(self.centres)

    def positions(self, column: pd.Series) -> Floats:
        """Run straight between the centres, and on for at most half a step, as far as data go."""
        values, centres = column.to_numpy(np.float64).clip(*self.ends), self.centres
        before, after = (3 * centres[[0, -1]] - centres[[1, -2]]) / 2
        places = np.r_[-0.5, np.arange(self.size), self.size - 0.5]
        return np.interp(values, np.r_[before, centres, after], places)


class Places(NamedTuple):
    """Where some rows lie among the cells. Rows at one position share their work."""

    distinct: Floats  # (position, axis)
    which: Ints  # (row,)


class Cells(NamedTuple):
    """The crossing of some columns. With none, all rows are in one cell."""

    axes: dict[Hashable, Factor | Bins]
    cell: Ints  # (observation,)

    @classmethod
    def of(cls, rows: pd.DataFrame, names: Sequence[Hashable], most: float) -> "Cells":
        """Cross columns that vary, with bins as fine as `most` cells allow, but at least two."""
        for bins in range(_MOST_BINS, 1, -1):
            axes: dict[Hashable, Factor | Bins] = {
                name: Bins.of(rows[name], bins)
                if rows[name].dtype.kind in "iuf"
                else Factor.of(rows[name])
                for name in names
            }
            if prod(axis.cell.max() + 1 for axis in axes.values()) <= most:
                break
        cell = np.zeros(len(rows), np.int64)
        for axis in axes.values():
            cell = cell * axis.size + axis.cell
        return cls(axes, cell)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    def places(self, rows: pd.DataFrame) -> Places:
        if not self.axes:
            return Places(np.zeros((1, 0)), np.zeros(len(rows), np.int64))
        positions = np.column_stack([axis.positions(rows[n]) for n, axis in self.axes.items()])
        distinct, which = np.unique(positions, axis=0, return_inverse=True)
        return Places(distinct, which.ravel())

    def interpolated(self, by_cell: Floats, places: Places) -> Floats:
        """Return (position, k) from (cell, k)."""
        if not self.axes:
            return by_cell
        grid, values = list(map(np.arange, self.shape)), by_cell.reshape(*self.shape, -1)
        between = RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
        return between(places.distinct)
