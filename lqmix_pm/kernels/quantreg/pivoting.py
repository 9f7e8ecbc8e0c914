"""An exact weighted quantile regression on a dense set of rows, by the simplex method.

A vertex fits one row exactly for each coefficient. A slot of the basis that holds no row yet pins
its coefficient instead. So any point is a valid start, and a coefficient that no row informs (an
empty component, a rare level) simply stays where it was.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.compiler.decorators import apart, inlined, loop, step
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDE, wide_lanes_of
from lqmix_pm.kernels.compiler.memory import Pointer, pointer, put_first
from lqmix_pm.kernels.compiler.vectors import add_scaled, combination, dot, fill, solve, total_of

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


@apart
def pivot(
    rows: Rows, squares: Floats, basis: Ints, residual: Floats, move: Floats, stop: Floats
) -> int:
    """Take `basis` and `residual` to the best vertex, and return the number of steps; or -1 if the
    loss falls without bound on these rows. `move` fits that basis to the rows' own residuals.

    `squares` holds each column's mean square, so that no tolerance depends on its units.
    """
    size, n_rows = rows.design.shape
    edges = _edges(rows, basis)
    side, speed, when, mass = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    crossing = np.empty(n_rows, np.int64)
    gradient, column = np.empty(size), np.empty(size)

    _vertex(edges, basis, residual, move)
    set_fit(speed, 1.0, pointer(move, 0), rows.design)
    add_scaled(residual, -1.0, speed)
    for i in range(n_rows):
        side[i] = 1.0 if residual[i] >= 0.0 else -1.0
    for slot in range(size):
        if basis[slot] != PINNED:
            side[basis[slot]] = 0.0
    for i in range(n_rows):
        mass[i] = _force(rows, i, side[i])
    for j in range(size):
        gradient[j] = rows.pull[j] + dot(rows.design[j], mass)

    steps, tolerance = 0, 1e-12 * total_of(rows.weight)
    while steps < 200 * size + 1000:
        slot, sign, descent = _steepest_edge(rows, basis, edges, gradient, squares, tolerance)
        if slot < 0 or stop[0]:
            break

        set_fit(speed, sign, pointer(edges, slot * size), rows.design)
        # A row nearly parallel to the edge would make the next basis singular.
        slowest = 1e-10 * _reach(edges[slot], squares)
        found = pointer(when, 0), pointer(mass, 0), pointer(crossing, 0)
        count = _list_crossings(rows.weight, residual, side, speed, slowest, *found)
        place = weighted_select(*found, count, descent)
        if place < 0:
            return -1

        entering = crossing[place]
        add_scaled(residual, -when[place], speed)
        for passed in range(place):
            _change_side(rows, side, gradient, crossing[passed], -side[crossing[passed]])
        if basis[slot] != PINNED:
            _change_side(rows, side, gradient, basis[slot], -sign)
        _change_side(rows, side, gradient, entering, 0.0)
        basis[slot], residual[entering] = entering, 0.0
        for j in range(size):
            column[j] = rows.design[j, entering]
        _exchange(edges, slot, column)
        steps += 1

    _vertex(edges, basis, rows.residual, move)
    return steps


@loop
def set_fit(target: Floats, sign: float, coef: Pointer, design: Floats) -> None:
    """Set `target` to `sign` times each row's fit."""
    never_inline()
    size, n_rows = design.shape
    for i in range(0, n_rows, WIDE):
        fit = combination(wide_lanes_of(0.0), coef, size, pointer(design, i), n_rows, n_rows - i)
        put_first(target, i, n_rows - i, sign * fit)


@inlined
def _force(rows: Rows, i: int, side: float) -> float:
    """Return how hard a row pulls the fit up. Its side is zero in the basis."""
    weight, q = pointer(rows.weight, 0)[i], pointer(rows.qtl, 0)[i]
    return weight * (abs(side) * (q - 0.5) + 0.5 * side)


@inlined
def _change_side(rows: Rows, side: Floats, gradient: Floats, i: int, new: float) -> None:
    change, n_rows = _force(rows, i, new) - _force(rows, i, side[i]), len(side)
    side[i] = new
    for j in range(len(gradient)):
        gradient[j] += change * pointer(rows.design, i)[j * n_rows]


@loop
def _list_crossings(
    weight: Floats, residual: Floats, side: Floats, speed: Floats, slowest: float, when: Pointer,
    mass: Pointer, row: Pointer,
) -> int:  # fmt: skip
    """List the rows that the edge takes across zero: when, and with what gain in slope."""
    never_inline()
    count = 0
    for i in range(len(weight)):
        time = residual[i] / speed[i]
        row[count], when[count] = i, 0.0 if time < 0.0 else time
        mass[count] = weight[i] * abs(speed[i])
        count += side[i] * speed[i] > slowest
    return count


@step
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


@loop
def _vertex(edges: Floats, basis: Ints, residual: Floats, move: Floats) -> None:
    fill(move, 0.0)
    for slot in range(len(basis)):
        if basis[slot] != PINNED:
            add_scaled(move, residual[basis[slot]], edges[slot])


@loop
def _steepest_edge(
    rows: Rows, basis: Ints, edges: Floats, gradient: Floats, squares: Floats, tolerance: float
) -> tuple[int, float, float]:
    """Return the slot to release, the way to go and the loss's rate of fall; -1 at the optimum."""
    best, best_sign, best_descent, steepest = -1, 0.0, 0.0, 0.0
    for slot in range(len(basis)):
        gain = dot(gradient, edges[slot])
        sign, descent = (1.0, gain) if gain > 0.0 else (-1.0, -gain)
        if basis[slot] != PINNED:
            q = rows.qtl[basis[slot]]
            descent -= rows.weight[basis[slot]] * (1.0 - q if gain > 0.0 else q)
        steepness = descent / math.sqrt(dot(edges[slot], edges[slot]))
        if steepness > steepest and descent > tolerance * _reach(edges[slot], squares):
            best, best_sign, best_descent, steepest = slot, sign, descent, steepness
    return best, best_sign, best_descent


@loop
def _reach(edge: Floats, squares: Floats) -> float:
    """Return how far an edge would move a row if no terms cancelled. Rounding grows with it."""
    total = 0.0
    for j in range(len(edge)):
        total += edge[j] * edge[j] * squares[j]
    return math.sqrt(total)


@loop
def weighted_select(when: Pointer, mass: Pointer, row: Pointer, count: int, needed: float) -> int:
    """Find the earliest crossing at which the mass passed reaches `needed`, or -1.

    This is the long step. Earlier crossings end up before the place returned, in no order.
    """
    never_inline()
    low, high, found = 0, count, -1
    while low < high:
        middle, last = (low + high) // 2, high - 1
        _swap(when, mass, row, middle, last)
        pivot, split, passed = when[last], low, 0.0
        for i in range(low, last):
            # Swapping every time is faster than a branch that cannot be predicted.
            earlier = when[i] < pivot
            passed += mass[i] * earlier
            _swap(when, mass, row, i, split)
            split += earlier
        _swap(when, mass, row, split, last)
        if passed + mass[split] >= needed:
            found, high = split, split
            if passed < needed:
                break
        else:
            needed -= passed + mass[split]
            low = split + 1
    return found


@inlined
def _swap(when: Pointer, mass: Pointer, row: Pointer, a: int, b: int) -> None:
    when[a], when[b] = when[b], when[a]
    mass[a], mass[b] = mass[b], mass[a]
    row[a], row[b] = row[b], row[a]


@loop
def _exchange(edges: Floats, slot: int, entering: Floats) -> None:
    """Update the inverse of the basis by rank one, for a new row in `slot`."""
    pivot = dot(edges[slot], entering)
    for j in range(len(entering)):
        edges[slot, j] /= pivot
    for other in range(len(edges)):
        if other != slot:
            add_scaled(edges[other], -dot(edges[other], entering), edges[slot])
