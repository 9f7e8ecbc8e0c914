"""An exact weighted quantile regression on a dense set of rows, by the simplex method.

A vertex fits one row exactly for each coefficient. A slot of the basis that holds no row yet pins
its coefficient instead. So any point is a valid start, and a coefficient that no row informs (an
empty component, a rare level) simply stays where it was.
"""

import math
from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Ints
from .intrinsics import never_inline
from .jit import inlined, kernel, loop, step
from .memory import Pointer, pointer
from .vectors import add_scaled, dot, fill, solve, total_of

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
def pivot(rows: Rows, basis: Ints, residual: Floats, move: Floats, stop: Floats) -> int:
    """Take `basis` and `residual` to the best vertex, and return the number of steps; or -1 if the
    loss falls without bound on these rows. `move` fits that basis to the rows' own residuals."""
    size, n_rows = rows.design.shape
    edges = _edges(rows, basis)
    side, force = np.empty(n_rows), np.empty(n_rows)
    speed, when, mass = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    crossing, gradient = np.empty(n_rows, np.int64), np.empty(size)

    _vertex(edges, basis, residual, move)
    for j in range(size):
        add_scaled(residual, -move[j], rows.design[j])
    for i in range(n_rows):
        side[i] = 1.0 if residual[i] >= 0.0 else -1.0
    for slot in range(size):
        if basis[slot] != PINNED:
            side[basis[slot]] = 0.0

    steps, tolerance = 0, 1e-12 * total_of(rows.weight)
    while steps < 200 * size + 1000:
        for i in range(n_rows):
            force[i] = rows.weight[i] * (abs(side[i]) * (rows.qtl[i] - 0.5) + 0.5 * side[i])
        for j in range(size):
            gradient[j] = rows.pull[j] + dot(rows.design[j], force)
        slot, sign, descent = _steepest_edge(rows, basis, edges, gradient, tolerance)
        if slot < 0 or stop[0]:
            break

        fill(speed, 0.0)
        for j in range(size):
            add_scaled(speed, sign * edges[slot, j], rows.design[j])
        # A row nearly parallel to the edge would make the next basis singular.
        slowest = 1e-10 * math.sqrt(dot(edges[slot], edges[slot]))
        found = pointer(when, 0), pointer(mass, 0), pointer(crossing, 0)
        count = _list_crossings(rows.weight, residual, side, speed, slowest, *found)
        place = weighted_select(*found, count, descent)
        if place < 0:
            return -1

        entering = crossing[place]
        add_scaled(residual, -when[place], speed)
        for passed in range(place):
            side[crossing[passed]] *= -1.0
        if basis[slot] != PINNED:
            side[basis[slot]] = -sign
        basis[slot], side[entering], residual[entering] = entering, 0.0, 0.0
        for j in range(size):
            gradient[j] = rows.design[j, entering]
        _exchange(edges, slot, gradient)
        steps += 1

    _vertex(edges, basis, rows.residual, move)
    return steps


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
        row[count], when[count], mass[count] = (
            i,
            0.0 if time < 0.0 else time,
            weight[i] * abs(speed[i]),
        )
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
    rows: Rows, basis: Ints, edges: Floats, gradient: Floats, tolerance: float
) -> tuple[int, float, float]:
    """Return the slot to release, the way to go and the loss's rate of fall; -1 at the optimum."""
    best, best_sign, best_descent, steepest = -1, 0.0, 0.0, tolerance
    for slot in range(len(basis)):
        gain = dot(gradient, edges[slot])
        sign, descent = (1.0, gain) if gain > 0.0 else (-1.0, -gain)
        if basis[slot] != PINNED:
            q = rows.qtl[basis[slot]]
            descent -= rows.weight[basis[slot]] * (1.0 - q if gain > 0.0 else q)
        steepness = descent / math.sqrt(dot(edges[slot], edges[slot]))
        if steepness > steepest:
            best, best_sign, best_descent, steepest = slot, sign, descent, steepness
    return best, best_sign, best_descent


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
