"""The forward and backward recursions over a hidden chain, in one component of a batch of units.

A number here is a float for a batch of one unit, and otherwise has a lane for each unit.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.kernels.compiler.decorators import apart, inlined
from lqmix_pm.kernels.compiler.intrinsics import leave_loops_plain
from lqmix_pm.kernels.compiler.lanes import WIDTH, all_below, if_below
from lqmix_pm.kernels.compiler.memory import Pointer, numbers, pointer, registers

_SMALL = 1e-20  # rescaling only below this keeps logarithms out of most steps


class Pass(NamedTuple):
    """Pointers to a batch's numbers. A unit that has ended takes steps that change nothing."""

    width: int  # units in a batch
    m: int
    n_entries: int  # from one matrix to the next
    steps: int
    stride: int  # numbers from one state's series to the next
    log_emission: Pointer  # (state, step)
    shift: Pointer  # (step,) taken off the log emissions
    emission: Pointer  # (state, step) shifted, until the backward pass puts smoothed weights there
    forward: Pointer  # (step + 1, state) the start, then the series
    level: Pointer  # the likelihood is exp(level) * mass
    mass: Pointer  # and for the backward pass, the gradient in it
    slot: Pointer  # (step,) to integers: the matrix that leads there
    moves: Pointer  # (slot, state, next state)
    d_moves: Pointer  # added to
    d_start: Pointer  # (state,) added to
    spare: Pointer  # (2, state)


@apart
def recurse(work: Pass, is_back: bool) -> None:
    # With the number of states a constant, the compiler unrolls the recursions.
    m, is_alone = work.m, work.width == 1
    if m == 2:
        _unrolled(work, is_back, 1, 2) if is_alone else _unrolled(work, is_back, WIDTH, 2)
    elif m == 3:
        _unrolled(work, is_back, 1, 3) if is_alone else _unrolled(work, is_back, WIDTH, 3)
    elif m == 4:
        _unrolled(work, is_back, 1, 4) if is_alone else _unrolled(work, is_back, WIDTH, 4)
    else:
        _rolled(work, is_back, 1) if is_alone else _rolled(work, is_back, WIDTH)


@apart
def _unrolled(work: Pass, is_back: bool, width: int, m: int) -> None:
    like = numbers(work.spare, width)
    if is_back:
        _backward(work, registers(like), registers(like), m)
    else:
        _forward(work, registers(like), registers(like), m)


@apart
def _rolled(work: Pass, is_back: bool, width: int) -> None:
    one, other = numbers(work.spare, width), numbers(pointer(work.spare, work.m * width), width)
    if is_back:
        _backward(work, one, other, work.m)
    else:
        _forward(work, one, other, work.m)


@inlined
def _forward(work: Pass, last: Pointer, now: Pointer, m: int) -> None:
    """Fill `forward`, `level` and `mass`."""
    leave_loops_plain()
    forward, emission = numbers(work.forward, last), numbers(work.emission, last)
    moves, shift = numbers(work.moves, last), numbers(work.shift, last)
    for s in range(m):
        last[s] = forward[s]
    level, total = last[0] * 0.0, _sum(last, m)
    for t in range(work.steps):
        link = work.slot[t] * work.n_entries
        for s in range(m):
            now[s] = last[0] * moves[link + s]
        for r in range(1, m):
            for s in range(m):
                now[s] += last[r] * moves[link + r * m + s]
        for s in range(m):
            forward[(t + 1) * m + s] = last[s] = now[s] * emission[s * work.stride + t]
        total = _sum(last, m)
        if not all_below(_SMALL, total):
            _rescale(work, t)
            for s in range(m):
                last[s] = forward[(t + 1) * m + s]
            total = _sum(last, m)
        level += shift[t]
    numbers(work.level, last)[0], numbers(work.mass, last)[0] = level, total


@inlined
def _sum(values: Pointer, m: int) -> float:
    leave_loops_plain()
    total = values[0]
    for s in range(1, m):
        total += values[s]
    return total


@apart
def _rescale(work: Pass, t: int) -> None:
    """Redo step `t` of the units whose sum it left small, with a shift that makes that about one.

    The shift is now over the states that can be reached, which the best-fitting one may not be.
    """
    width, m, span = work.width, work.m, work.stride * work.width
    moves = pointer(work.moves, work.slot[t] * work.n_entries * width)
    for lane in range(width):
        last, here = pointer(work.forward, t * m * width + lane), t * width + lane
        now = pointer(last, m * width)
        total, largest = 0.0, -np.inf
        for s in range(m):
            total += now[s * width]
        if total > _SMALL:
            continue
        for s in range(m):
            reach = 0.0
            for r in range(m):
                reach += last[r * width] * moves[(r * m + s) * width + lane]
            now[s * width], height = reach, work.log_emission[s * span + here] + math.log(reach)
            largest = largest if height <= largest or largest != largest else height
        is_possible = abs(largest) < np.inf
        for s in range(m):
            value = math.exp(min(work.log_emission[s * span + here] - largest, 700.0))
            work.emission[s * span + here] = value if is_possible else 0.0
            now[s * width] = now[s * width] * value if is_possible else 0.0
        work.shift[here] = largest if is_possible else -np.inf


@inlined
def _backward(work: Pass, behind: Pointer, ahead: Pointer, m: int) -> None:
    """Turn the emissions into smoothed weights, and add to the gradient of the chain."""
    leave_loops_plain()
    forward, emission = numbers(work.forward, behind), numbers(work.emission, behind)
    moves, d_moves = numbers(work.moves, behind), numbers(work.d_moves, behind)
    for s in range(m):
        behind[s] = numbers(work.mass, behind)[0]
    for t in range(work.steps - 1, -1, -1):
        link = work.slot[t] * work.n_entries
        for s in range(m):
            value = emission[s * work.stride + t] * behind[s]
            # A state of probability zero can grow without bound here.
            value = if_below(value, 1e250, value, 1e250)
            ahead[s] = if_below(-1e250, value, value, -1e250)
            emission[s * work.stride + t] = forward[(t + 1) * m + s] * behind[s]
        for r in range(m):
            total, earlier = moves[link + r * m] * ahead[0], forward[t * m + r]
            for s in range(1, m):
                total += moves[link + r * m + s] * ahead[s]
            behind[r] = total
            for s in range(m):
                d_moves[link + r * m + s] += earlier * ahead[s]
    for s in range(m):
        numbers(work.d_start, behind)[s] += behind[s]
