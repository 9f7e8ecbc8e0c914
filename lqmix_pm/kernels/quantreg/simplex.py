"""From one vertex to the best one, with its rows known by name between calls."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import inlined, kernel
from lqmix_pm.kernels.vectors import dot

from .keyed import pivot_with_keys
from .pivoting import PINNED, Rows, pivot, set_fit

# Ties make vertices degenerate, and the method could cycle. It therefore pivots on responses moved
# by a tiny, fixed, irregular amount, and solves the last basis on the true ones.
_TIE_BREAK = 1e-9


@kernel
def simplex(rows: Rows, names: Ints, move: Floats, stop: Floats) -> float:
    """Set `move` to the best change of coefficients, from and to the basis of rows `names`.

    Returns the largest change in a row's fit. If the loss falls without bound on these rows, it
    returns -1 and changes nothing.
    """
    size, n_rows = rows.design.shape
    n_dummies, basis, residual = len(names) - size, np.empty(len(names), np.int64), np.empty(n_rows)
    for slot in range(len(names)):
        found = PINNED
        if slot >= n_dummies:
            for i in range(n_rows):
                found = max(found, i if rows.name[i] == names[slot] else PINNED)
        basis[slot] = found
    for i in range(len(rows.dummy)):
        if rows.dummy[i] < n_dummies and rows.name[i] == names[rows.dummy[i]]:
            basis[rows.dummy[i]] = i
    for i in range(n_rows):
        irregular = _fraction(rows.name[i] * 0.6180339887498949)
        residual[i] = rows.residual[i] + _TIE_BREAK * (
            _fraction(irregular * irregular * 7919.0) - 0.5
        )
    squares = np.empty(size)
    for j in range(size):
        squares[j] = dot(rows.design[j], rows.design[j]) / (n_rows + 1)

    if n_dummies:
        pivot_with_keys(rows, squares, basis, residual, move, stop)
    elif pivot(rows, squares, basis, residual, move, stop) < 0:
        move[0] = np.nan
    if move[0] != move[0]:
        for slot in range(len(move)):
            move[slot] = 0.0
        return -1.0

    change, largest = np.empty(n_rows), 0.0
    for slot in range(len(names)):
        names[slot] = PINNED if basis[slot] == PINNED else rows.name[basis[slot]]
    set_fit(change, 1.0, move[n_dummies:], rows.design)
    for i in range(len(rows.dummy)):
        change[i] += move[rows.dummy[i]] if rows.dummy[i] < n_dummies else 0.0
    for i in range(n_rows):
        largest = max(largest, abs(change[i]))
    return largest


@inlined
def _fraction(x: float) -> float:
    return x - np.floor(x)
