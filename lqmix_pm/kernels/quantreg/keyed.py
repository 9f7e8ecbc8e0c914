"""The simplex method with many dummies, at about the cost of the other coefficients alone.

A vertex fits one row of each dummy exactly: its key. With the keys held, the dummies drop out, and
`pivot` solves for the rest. Each key is then tried in turn. The idea is that of generalised upper
bounds, from Dantzig and Van Slyke (1967).
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import inlined, kernel

from .crossings import Crossings, new_crossings, weighted_select
from .pivoting import PINNED, Rows, pivot

_MOST_ROUNDS = 1000


@kernel
def pivot_with_keys(
    rows: Rows, squares: Floats, basis: Ints, residual: Floats, move: Floats, stop: Floats
) -> None:
    """Do as `pivot` does, with the dummies first in `basis` and `move`. A failure leaves a NaN."""
    (size, n_rows), count = rows.design.shape, len(basis) - len(rows.design)
    keys, others = basis[:count], basis[count:]
    first, members = np.zeros(count + 3, np.int64), np.empty(n_rows, np.int64)
    _group(rows.dummy, first, members)
    design, left, pull = np.empty((size, n_rows)), np.empty(n_rows), np.empty(size)
    reduced = Rows(design, left, rows.weight, rows.qtl, rows.name, rows.dummy, pull, rows.n_far)
    sharer, crossings = np.empty(count + 1, np.int64), new_crossings(n_rows)
    for attempt in range(_MOST_ROUNDS):
        for k in range(count):
            sharer[k] = -1
        for slot in range(size):
            if others[slot] != PINNED:
                sharer[rows.dummy[others[slot]]] = slot
        moved = attempt == 0
        for k in range(count):
            slot = sharer[k]
            if slot >= 0:  # the old key is then tried among the other slots
                keys[k], others[slot] = others[slot], keys[k]
            own = members[first[k] : first[k + 1]]
            if keys[k] != PINNED:
                _shift(residual, own, residual[keys[k]])
            if slot < 0:
                key = _best_key(rows, own, keys[k], rows.pull[k], residual, crossings)
                if key < PINNED:
                    move[0] = np.nan
                    return
                moved, keys[k] = moved or key != keys[k], key
        _reduce(rows, keys, reduced)
        # A reduced column can be mere rounding, so the whole one sets its tolerances.
        pivots = pivot(reduced, squares, others, residual, move[count:], stop)
        if pivots < 0:
            move[0] = np.nan
            return
        if stop[0] or not (moved or pivots):
            break
    for k in range(count):
        move[k] = 0.0
        if keys[k] != PINNED:
            move[k] = rows.residual[keys[k]]
            for j in range(size):
                move[k] -= move[count + j] * rows.design[j, keys[k]]


@kernel
def _group(dummy: Ints, first: Ints, members: Ints) -> None:
    """Sort the rows by their dummy. Those of dummy k are `members[first[k] : first[k + 1]]`."""
    for i in range(len(dummy)):
        first[dummy[i] + 2] += 1
    for k in range(1, len(first)):
        first[k] += first[k - 1]
    for i in range(len(dummy)):
        members[first[dummy[i] + 1]] = i
        first[dummy[i] + 1] += 1


@inlined
def _shift(residual: Floats, own: Ints, step: float) -> None:
    for k in range(len(own)):
        residual[own[k]] -= step


@kernel
def _best_key(
    rows: Rows, own: Ints, key: int, pull: float, residual: Floats, crossings: Crossings
) -> int:
    """Move one dummy alone to its best row, and return that; or -2 if there is no end to the fall.

    A dummy stays pinned only if it has no rows.
    """
    gain, total = pull, 0.0
    for k in range(len(own)):
        i = own[k]
        gain += rows.weight[i] * (rows.qtl[i] - (residual[i] < 0.0)) * (i != key)
        total += rows.weight[i]
    sign, descent = (1.0, gain) if gain > 0.0 else (-1.0, -gain)
    if key != PINNED:
        descent -= rows.weight[key] * (1.0 - rows.qtl[key] if gain > 0.0 else rows.qtl[key])
    if descent <= 1e-11 * (total + abs(pull)):
        if key != PINNED or len(own) == 0:
            return key
        sign, descent = 1.0 if residual[own[0]] >= 0.0 else -1.0, 0.0

    (when, mass, row), count = crossings, 0
    for k in range(len(own)):
        i = own[k]
        row[count], when[count], mass[count] = i, abs(residual[i]), rows.weight[i]
        count += (i != key) & ((residual[i] >= 0.0) == (sign > 0.0))
    place = weighted_select(crossings, count, descent)
    if place < 0:
        return -2
    _shift(residual, own, residual[row[place]])
    return row[place]


@kernel
def _reduce(rows: Rows, keys: Ints, reduced: Rows) -> None:
    """Take its key off each row, so that the dummies follow wherever the others move."""
    size = len(rows.design)
    for j in range(size + 1):
        source = rows.design[j] if j < size else rows.residual
        target = reduced.design[j] if j < size else reduced.residual
        for i in range(len(source)):
            key = keys[rows.dummy[i]] if rows.dummy[i] < len(keys) else PINNED
            target[i] = source[i] - (source[key] if key != PINNED else 0.0)
    for j in range(size):
        reduced.pull[j] = rows.pull[len(keys) + j]
        for k in range(len(keys)):
            if keys[k] != PINNED:
                reduced.pull[j] -= rows.pull[k] * rows.design[j, keys[k]]
