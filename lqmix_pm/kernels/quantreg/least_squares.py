"""A cheap step towards the weighted quantile regression, by reweighted least squares."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.compiler import avx512
from lqmix_pm.kernels.compiler.decorators import inlined, kernel, loop
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import (
    WIDE,
    Number,
    absolute,
    if_below,
    rough_inverse,
    sum_of_first,
    wide_lanes_of,
)
from lqmix_pm.kernels.compiler.memory import Pointer, get_whole, get_wide, pointer, put
from lqmix_pm.kernels.compiler.vectors import solve
from lqmix_pm.kernels.shards import sharded, summed

from .blocks import TOGETHER, Block, add_slopes, new_block, owner, read_columns, set_by_response
from .dummies import add_dummy_products, eliminate_dummies, move_dummies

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
    G, m, n_obs = residual.shape
    block = new_block(data, G, m)
    system = np.zeros((block.n_coef + 1 + data.n_dummies, block.n_coef + 2))
    slopes = pointer(system, block.n_coef * (block.n_coef + 2))
    for first in range(0, n_obs, block.length):
        size = min(block.length, n_obs - first)
        set_by_response(block, block.qtl, pointer(data.qtl, 0), data, first)
        set_by_response(block, block.scale, pointer(scale, 0), data, first)
        read_columns(block, pointer(data.design, data.start + first), data.design.shape[1], size)
        _majorise(block, pointer(weight, first), pointer(residual, first), n_obs, size, rounding)
        add_slopes(block, size, slopes)
        _add_products(block, size, pointer(system, 0))
        if data.n_dummies:
            add_dummy_products(data, block, first, size, pointer(slopes, block.n_coef + 2))
    return system


@loop
def _majorise(
    block: Block, weight: Pointer, residual: Pointer, n_obs: int, size: int, rounding: float
) -> None:
    never_inline()
    G, m, length, zero = block.G, block.m, block.length, wide_lanes_of(0.0)
    by_state = G * (m + 1) * length
    for i in range(0, size, WIDE):
        slope, curvature = pointer(block.slope, i), pointer(block.curvature, i)
        tilt, width = get_whole(block.qtl, i) - 0.5, rounding * get_whole(block.scale, i)
        all_pull, all_bend = zero, zero
        for g in range(G):
            own_pull, own_bend = zero, zero
            for s in range(m):
                row, margin = (g * m + s) * n_obs + i, by_state + s * length
                r, w = get_wide(residual, row, size - i), get_wide(weight, row, size - i)
                bend = w * _half_inverse(if_below(absolute(r), width, width, absolute(r)))
                pull = w * tilt + bend * r
                own_pull, own_bend = own_pull + pull, own_bend + bend
                if block.n_tv:
                    put(curvature, (g * (m + 1) + s) * length, bend)
                    put(slope, margin, pull + get_whole(slope, margin) if g else pull)
                    put(curvature, margin, bend + get_whole(curvature, margin) if g else bend)
            put(slope, (g * (m + 1) + m) * length, own_pull)
            put(curvature, (g * (m + 1) + m) * length, own_bend)
            all_pull, all_bend = all_pull + own_pull, all_bend + own_bend
        put(slope, by_state + m * length, all_pull)
        put(curvature, by_state + m * length, all_bend)


@inlined
def _half_inverse(x: Number) -> Number:
    if not avx512.serves(x):  # narrower vectors lose more in converting than they gain
        return 0.5 / x
    guess = rough_inverse(x)
    return guess * (1.0 - 0.5 * x * guess)  # Newton's step doubles the digits


@loop
def _add_products(block: Block, size: int, system: Pointer) -> None:
    """Coefficients of two components, or of two states, share no row."""
    never_inline()
    G, m, n_fixed, n_tc, _, n_coef, length = block[:7]
    for a in range(n_coef):
        column, g, s = owner(block, a)
        left, row = pointer(block.design, column * length), pointer(system, a * (n_coef + 2))
        bend = pointer(block.curvature, (g * (m + 1) + s) * length)
        _add_run(block, size, left, bend, 0, min(a + 1, n_fixed), row)
        if a >= n_fixed:
            first = n_fixed + n_tc * (s < m)
            _add_run(
                block, size, left, bend, first, column - first + 1, pointer(row, a - column + first)
            )
        for h in range(G if s < m and n_tc else 0):
            bend = pointer(block.curvature, (h * (m + 1) + s) * length)
            _add_run(block, size, left, bend, n_fixed, n_tc, pointer(row, n_fixed + h * n_tc))


@inlined
def _add_run(
    block: Block, size: int, left: Pointer, bend: Pointer, first: int, count: int, target: Pointer
) -> None:
    """Add the products of `left` and `bend` with `count` columns, several in one pass."""
    length = block.length
    for j in range(0, count, TOGETHER):
        right = pointer(block.design, (first + j) * length)
        one = two = three = four = wide_lanes_of(0.0)
        if j + 1 == count:
            for i in range(0, size, WIDE):
                one += get_whole(left, i) * get_whole(bend, i) * get_whole(right, i)
            target[j] += sum_of_first(one, WIDE)
            break
        for i in range(0, size, WIDE):
            both = get_whole(left, i) * get_whole(bend, i)
            one, two = one + both * get_whole(right, i), two + both * get_whole(right, length + i)
            three += both * get_whole(right, 2 * length + i)
            four += both * get_whole(right, 3 * length + i)
        target[j] += sum_of_first(one, WIDE)
        target[j + 1] += sum_of_first(two, WIDE)
        if j + 2 < count:
            target[j + 2] += sum_of_first(three, WIDE)
        if j + 3 < count:
            target[j + 3] += sum_of_first(four, WIDE)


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
