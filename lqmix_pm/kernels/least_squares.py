"""A cheap step towards the weighted quantile regression, by reweighted least squares."""

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .dummies import add_dummy_products, eliminate_dummies, move_dummies
from .implied_rows import BLOCK, add_margins, by_response, coefficient_owners
from .jit import kernel, loop
from .lanes import WIDTH, absolute, if_below, load, put
from .shards import sharded, summed
from .vectors import dot, solve

# The majorising parabola is too steep, and any multiple of its step under two still descends.
_OVERSHOOT = 1.9


@sharded(summed)
def normal_equations(
    data: Regression, weight: Floats, residual: Floats, scale: Floats, rounding: float
) -> Floats:
    """Majorise the check loss, with its kink rounded over `rounding` times each response's
    `scale`, by a parabola.

    Returns the lower triangle of its curvature, its downhill slope as the next row, and then a row
    for each dummy.
    """
    n_components, n_states, n_obs = residual.shape
    owners = coefficient_owners(data, n_components, n_states)
    system = np.zeros((len(owners) + 1 + data.n_dummies, len(owners) + 2))
    shape = (n_components + 1, n_states + 1, BLOCK)
    slope, curvature, work = np.empty(shape), np.empty(shape), np.empty((2, BLOCK))
    for first in range(0, n_obs, BLOCK):
        size = min(BLOCK, n_obs - first)
        by_response(work[0, :size], data.qtl, data.response[first:])
        by_response(work[1, :size], scale, data.response[first:])
        _majorise(weight, residual, first, size, work, rounding, slope, curvature)
        add_margins(slope, size)
        add_margins(curvature, size)
        _add_products(data.design, data.start + first, size, owners, slope, curvature, system)
        if data.n_dummies:
            by_dummy = system[len(owners) + 1 :]
            add_dummy_products(data, first, size, owners, slope, curvature, by_dummy)
    return system


@loop
def _majorise(
    weight: Floats, residual: Floats, first: int, size: int, work: Floats, rounding: float,
    slope: Floats, curvature: Floats,
) -> None:  # fmt: skip
    for g in range(residual.shape[0]):
        for s in range(residual.shape[1]):
            for i in range(0, size, WIDTH):
                r, w = load(residual[g, s], first + i), load(weight[g, s], first + i)
                width = rounding * load(work[1, :size], i)
                bend = 0.5 * w / if_below(absolute(r), width, width, absolute(r))
                put(slope[g, s], i, w * (load(work[0, :size], i) - 0.5) + bend * r)
                put(curvature[g, s], i, bend)


@loop
def _add_products(
    design: Floats, first: int, size: int, owners: Ints, slope: Floats, curvature: Floats,
    system: Floats,
) -> None:  # fmt: skip
    n_components, n_states = len(slope) - 1, slope.shape[1] - 1
    for a in range(len(owners)):
        left, g, s = design[owners[a, 0], first : first + size], owners[a, 1], owners[a, 2]
        system[len(owners), a] += dot(left, slope[g, s])
        for b in range(a + 1):
            right, h, t = design[owners[b, 0], first:], owners[b, 1], owners[b, 2]
            if (g != h and max(g, h) < n_components) or (s != t and max(s, t) < n_states):
                continue  # coefficients of two components, or of two states, share no row
            bend, total = curvature[min(g, h), min(s, t)], 0.0
            for i in range(len(left)):
                total += left[i] * right[i] * bend[i]
            system[a, b] += total


@kernel
def least_squares_step(system: Floats, leader: Ints, coef: Floats) -> None:
    """Move `coef` downhill on the parabola that `normal_equations` describes.

    Each coefficient moves as its `leader` does.
    """
    size, largest = system.shape[1] - 2, 0.0
    by_dummy, first = system[size + 1 :], len(coef) - size
    curvature, move, own = np.zeros((size, size)), np.zeros((size, 1)), np.empty(size)
    for a in range(size):
        largest = max(largest, system[a, a])
    if first:
        eliminate_dummies(system[: size + 1], by_dummy)
    for a in range(size):
        row = leader[first + a] - first
        move[row, 0] += system[size, a]
        for b in range(size):
            curvature[row, leader[first + b] - first] += system[max(a, b), min(a, b)]
        curvature[a, a] += 1e-10 * largest  # coefficients that no row informs stay where they are
    if solve(curvature, move):
        for a in range(size):
            own[a] = move[leader[first + a] - first, 0]
            coef[first + a] += _OVERSHOOT * own[a]
        if first:
            move_dummies(by_dummy, own, _OVERSHOOT, coef)
