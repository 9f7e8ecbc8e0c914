"""The long step of the simplex method: how far to follow an edge. It is a weighted quantile."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import inlined, kernel


class Crossings(NamedTuple):
    """The rows whose residual changes sign along an edge."""

    when: Floats  # how far along the edge
    mass: Floats  # by how much the loss's fall then slows
    row: Ints


@kernel
def new_crossings(n_rows: int) -> Crossings:
    return Crossings(np.empty(n_rows), np.empty(n_rows), np.empty(n_rows, np.int64))


@kernel
def weighted_select(crossings: Crossings, count: int, needed: float) -> int:
    """Find the earliest of `count` crossings at which the mass passed reaches `needed`, or -1.

    Earlier crossings end up before the place returned, in no order.
    """
    when, mass, _ = crossings
    low, high, found = 0, count, -1
    while low < high:
        middle, last = (low + high) // 2, high - 1
        _swap(crossings, middle, last)
        pivot, split, passed = when[last], low, 0.0
        for i in range(low, last):
            # Swapping every time is faster than a branch that cannot be predicted.
            earlier = when[i] < pivot
            passed += mass[i] * earlier
            _swap(crossings, i, split)
            split += earlier
        _swap(crossings, split, last)
        if passed + mass[split] >= needed:
            found, high = split, split
            if passed < needed:
                break
        else:
            needed -= passed + mass[split]
            low = split + 1
    return found


@inlined
def _swap(crossings: Crossings, a: int, b: int) -> None:
    when, mass, row = crossings
    when[a], when[b] = when[b], when[a]
    mass[a], mass[b] = mass[b], mass[a]
    row[a], row[b] = row[b], row[a]
