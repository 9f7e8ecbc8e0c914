"""A block of observations, with what the M-step sums over it laid out in whole lanes."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.kernels.compiler.decorators import inlined, loop, step
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDE, sum_of_first, wide_lanes_of
from lqmix_pm.kernels.compiler.memory import Pointer, get_whole, get_wide, pointer, put

_AT_HAND = 3600  # floats that stay in the nearest cache
TOGETHER = 4  # columns that one pass may read, so the design has some to spare


class Block(NamedTuple):
    G: int
    m: int
    n_fixed: int
    n_tc: int
    n_tv: int
    n_coef: int
    length: int  # the room for observations
    slope: Pointer  # (G + 1, m + 1, observation): the last component or state is their sum
    curvature: Pointer  # likewise
    design: Pointer  # (column, observation)
    qtl: Pointer  # (observation,)
    scale: Pointer
    room: Floats  # that these point into


@step
def new_block(data: Regression, G: int, m: int) -> Block:
    n_columns, n_cells = len(data.design), (G + 1) * (m + 1)
    n_tv = n_columns - data.n_fixed - data.n_tc
    length = min(max(_AT_HAND // (n_cells + G + m + n_columns), 64), 512) & -WIDE
    room = np.empty((2 * n_cells + n_columns + TOGETHER + 2) * length)
    qtl = pointer(room, 0)
    slope = pointer(room, 2 * length)
    design = pointer(room, 2 * (n_cells + 1) * length)
    for i in range(n_columns * length, (n_columns + TOGETHER - 1) * length):
        design[i] = 0.0
    return Block(
        G, m, data.n_fixed, data.n_tc, n_tv, data.n_fixed + G * data.n_tc + m * n_tv, length, slope,
        pointer(slope, n_cells * length), design, qtl, pointer(qtl, length), room,
    )  # fmt: skip


@inlined
def set_by_response(
    block: Block, row: Pointer, values: Pointer, data: Regression, first: int
) -> None:
    """Give each observation of the block at `first` its response's value."""
    if len(data.qtl) > 1:
        for i in range(block.length):
            row[i] = values[pointer(data.response, 0)[min(first + i, len(data.y) - 1)]]
    elif first == 0:
        for i in range(0, block.length, WIDE):
            put(row, i, wide_lanes_of(values[0]))


@inlined
def owner(sizes: Block | tuple[int, int, int, int, int], j: int) -> tuple[int, int, int]:
    """Return (column, component, state) of a coefficient. One past the last means all."""
    G, m, n_fixed, n_tc, n_tv = sizes[:5]
    if j < n_fixed:
        return j, G, m
    j, g, s = j - n_fixed, 0, 0
    while g < G and j >= n_tc:  # cheaper than a division
        j, g = j - n_tc, g + 1
    if g < G:
        return n_fixed + j, g, m
    while j >= n_tv:
        j, s = j - n_tv, s + 1
    return n_fixed + n_tc + j, G, s


@loop
def read_columns(block: Block, design: Pointer, stride: int, size: int) -> None:
    never_inline()
    for j in range(block.n_fixed + block.n_tc + block.n_tv):
        for i in range(0, size, WIDE):
            put(block.design, j * block.length + i, get_wide(design, j * stride + i, size - i))


@loop
def add_slopes(block: Block, size: int, target: Pointer) -> None:
    """Add to each coefficient's entry its column's product with the slope."""
    never_inline()
    for j in range(block.n_coef):
        column, g, s = owner(block, j)
        values, total = pointer(block.design, column * block.length), wide_lanes_of(0.0)
        slope = pointer(block.slope, (g * (block.m + 1) + s) * block.length)
        for i in range(0, size, WIDE):
            total += get_whole(values, i) * get_whole(slope, i)
        target[j] += sum_of_first(total, WIDE)
