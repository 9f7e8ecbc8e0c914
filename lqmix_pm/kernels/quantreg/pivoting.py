"""An exact weighted quantile regression on a dense set of rows, by the simplex method.

A vertex fits one row exactly for each coefficient. A slot of the basis that holds no row yet pins
its coefficient instead. So any point is a valid start, and a coefficient that no row informs (an
empty component, a rare level) simply stays where it was.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import inlined, kernel
from lqmix_pm.kernels.vectors import add_scaled, dot, fill, solve, total_of

from .crossings import Crossings, new_crossings, weighted_select

PINNED = -1


class Rows(NamedTuple):
    """The rows that may change sign, and the pull of all those that are assumed not to."""

    design: Floats  # (coefficient, row)
    residual: Floats  # (row,) at the starting point
    weight: Floats  # (row,)
    qtl: Floats  # (row,)
    name: Ints  # (row,) a number that stays with the row from one call to the next
    dummy: Ints  # (row,) as in `Regression`
    pull: Floats  # (dummy and coefficient,) minus the gradient of the other rows' loss
    n_far: int  # how many other rows have weight


@kernel
def pivot(
    rows: Rows, squares: Floats, basis: Ints, residual: Floats, move: Floats, stop: Floats
) -> int:
    """Take `basis` and `residual` to the best vertex, and return the number of steps; or -1 if the
    loss falls without bound on these rows. `move` fits that basis to the rows' own residuals.

    `squares` holds each column's mean square, so that no tolerance depends on its units.
    """
    size, n_rows = rows.design.shape
    edges = _edges(rows, basis)
    side, speed, force = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    crossings, gradient = new_crossings(n_rows), np.empty(size)

    _vertex(edges, basis, residual, move)
    set_fit(speed, 1.0, move, rows.design)
    add_scaled(residual, -1.0, speed)
    for i in range(n_rows):
        side[i] = 1.0 if residual[i] >= 0.0 else -1.0
    for slot in range(size):
        if basis[slot] != PINNED:
            side[basis[slot]] = 0.0
    for i in range(n_rows):
        force[i] = rows.weight[i] * _slope(rows.qtl[i], side[i])
    for j in range(size):
        gradient[j] = rows.pull[j] + dot(rows.design[j], force)

    steps, tolerance = 0, 1e-12 * total_of(rows.weight)
    while steps < 200 * size + 1000:
        slot, sign, descent = _steepest_edge(rows, basis, edges, gradient, squares, tolerance)
        if slot < 0 or stop[0]:
            break

        set_fit(speed, sign, edges[slot], rows.design)
        # A row nearly parallel to the edge would make the next basis singular.
        slowest = 1e-10 * _reach(edges, slot, squares)
        count = _list_crossings(rows.weight, residual, side, speed, slowest, crossings)
        place = weighted_select(crossings, count, descent)
        if place < 0:
            return -1

        entering = crossings.row[place]
        add_scaled(residual, -crossings.when[place], speed)
        for passed in crossings.row[:place]:
            _change_side(rows, side, gradient, passed, -side[passed])
        if basis[slot] != PINNED:
            _change_side(rows, side, gradient, basis[slot], -sign)
        _change_side(rows, side, gradient, entering, 0.0)
        basis[slot], residual[entering] = entering, 0.0
        _exchange(edges, slot, rows.design, entering)
        steps += 1

    _vertex(edges, basis, rows.residual, move)
    return steps


@kernel
def set_fit(target: Floats, sign: float, coef: Floats, design: Floats) -> None:
    """Set `target` to `sign` times each row's fit."""
    for i in range(len(target)):
        target[i] = 0.0
    for j in range(len(design)):
        factor = sign * coef[j]
        for i in range(len(target)):
            target[i] += factor * design[j, i]


@inlined
def _slope(q: float, side: float) -> float:
    """Return how hard a row pulls the fit up: q from above, q - 1 from below, 0 in the basis."""
    return abs(side) * (q - 0.5) + 0.5 * side


@inlined
def _change_side(rows: Rows, side: Floats, gradient: Floats, i: int, new: float) -> None:
    change = rows.weight[i] * (_slope(rows.qtl[i], new) - _slope(rows.qtl[i], side[i]))
    side[i] = new
    for j in range(len(gradient)):
        gradient[j] += change * rows.design[j, i]


@kernel
def _list_crossings(
    weight: Floats, residual: Floats, side: Floats, speed: Floats, slowest: float, found: Crossings
) -> int:
    """List the rows that the edge takes across zero, and return their number."""
    (when, mass, row), count = found, 0
    for i in range(len(weight)):
        row[count] = i  # writing every time is faster than a branch that cannot be predicted
        count += side[i] * speed[i] > slowest
    for k in range(count):
        i = row[k]
        when[k], mass[k] = max(residual[i] / speed[i], 0.0), weight[i] * abs(speed[i])
    return count


@kernel
def _edges(rows: Rows, basis: Ints) -> Floats:
    """Return, for each slot, the direction that raises its fit by one and holds the others'."""
    size = len(basis)
    while True:
        matrix, edges = np.zeros((size, size)), np.zeros((size, size))
        for slot in range(size):
            edges[slot, slot] = 1.0
            for j in range(size):
                pinned = basis[slot] == PINNED
                matrix[j, slot] = 1.0 * (j == slot) if pinned else rows.design[j, basis[slot]]
        if solve(matrix, edges):
            return edges
        for slot in range(size):
            basis[slot] = PINNED


@kernel
def _vertex(edges: Floats, basis: Ints, residual: Floats, move: Floats) -> None:
    fill(move, 0.0)
    for slot in range(len(basis)):
        if basis[slot] != PINNED:
            add_scaled(move, residual[basis[slot]], edges[slot])


@kernel
def _steepest_edge(
    rows: Rows, basis: Ints, edges: Floats, gradient: Floats, squares: Floats, tolerance: float
) -> tuple[int, float, float]:
    """Return the slot to release, the way to go and the loss's rate of fall; -1 at the optimum."""
    best, best_sign, best_descent, steepest = -1, 0.0, 0.0, 0.0
    for slot in range(len(basis)):
        gain, square = 0.0, 0.0
        for j in range(len(basis)):
            gain += gradient[j] * edges[slot, j]
            square += edges[slot, j] * edges[slot, j]
        sign, descent = (1.0, gain) if gain > 0.0 else (-1.0, -gain)
        if basis[slot] != PINNED:
            q = rows.qtl[basis[slot]]
            descent -= rows.weight[basis[slot]] * (1.0 - q if gain > 0.0 else q)
        steepness = descent / math.sqrt(square)
        if steepness > steepest and descent > tolerance * _reach(edges, slot, squares):
            best, best_sign, best_descent, steepest = slot, sign, descent, steepness
    return best, best_sign, best_descent


@inlined
def _reach(edges: Floats, slot: int, squares: Floats) -> float:
    """Return how far an edge would move a row if no terms cancelled. Rounding grows with it."""
    total = 0.0
    for j in range(len(squares)):
        total += edges[slot, j] * edges[slot, j] * squares[j]
    return math.sqrt(total)


@kernel
def _exchange(edges: Floats, slot: int, design: Floats, entering: int) -> None:
    """Update the inverse of the basis by rank one, for a new row in `slot`."""
    size = len(edges)
    rise = np.zeros(size)  # of the new row's fit along each edge
    for k in range(size):
        for j in range(size):
            rise[k] += edges[k, j] * design[j, entering]
    for j in range(size):
        edges[slot, j] /= rise[slot]
    for k in range(size):
        if k != slot:
            factor = rise[k]
            for j in range(size):
                edges[k, j] -= factor * edges[slot, j]
