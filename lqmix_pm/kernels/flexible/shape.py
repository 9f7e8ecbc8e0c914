"""From the law's parameters to each observation's kernels, and the gradient's way back."""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import apart, kernel, loop
from lqmix_pm.kernels.compiler.elementary import inverse_root
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDE, wide_lanes_of
from lqmix_pm.kernels.compiler.memory import Pointer, get_wide, pointer, put_first
from lqmix_pm.kernels.compiler.vectors import add_scaled, combination, dot, fill, softmax, total_of

_KNEE = 0.2  # the stretch is linear in the covariates until it falls to about this
_TO_ONE = 1 / (1 + math.sqrt(1 + _KNEE**2))  # so that covariates of zero do not stretch
_TILT = 0.7  # covariates move one kernel's sd by a factor of at most 1.7 / 0.3


class Shape(NamedTuple):
    """The law's own blocks: their values, their free values or a gradient."""

    stretch: Floats  # (column,)
    tilt: Floats  # (kernel, column)
    shift: Floats  # (kernel, column)
    weight: Floats  # (response, kernel)
    mean: Floats  # (response, kernel)
    sd: Floats  # (response, kernel)
    by_component: Floats  # (response, component)
    by_state: Floats  # (response, state)
    rho: Floats  # (response,)


class RowKernels(NamedTuple):
    """Each observation's kernels in a class of spread 1, before the floor is added."""

    weight: Floats  # (kernel, observation)
    mean: Floats
    sd: Floats
    stretch: Floats  # (observation,)
    slope: Floats  # (1 + kernel, observation) of the log stretch and log tilts, in their predictors


@kernel
def constrain(free: Shape, owner: Ints, shape: Shape) -> None:
    """Fill `shape` from free values. `owner` is each column's response."""
    n_kernels = len(free.tilt)
    for r in range(len(free.rho)):
        for k in range(n_kernels):
            shape.weight[r, k], shape.sd[r, k] = free.weight[r, k], math.exp(free.sd[r, k])
        softmax(shape.weight[r])
        centre = dot(shape.weight[r], free.mean[r])
        for k in range(n_kernels):
            shape.mean[r, k] = free.mean[r, k] - centre
        _set_spreads(free.by_component[r], shape.by_component[r])
        _set_spreads(free.by_state[r], shape.by_state[r])
        shape.rho[r] = math.tanh(free.rho[r])
    for j in range(len(owner)):
        shape.stretch[j] = free.stretch[j]
        for values, centred in ((free.tilt, shape.tilt), (free.shift, shape.shift)):
            centre = 0.0
            for k in range(n_kernels):
                centre += shape.weight[owner[j], k] * values[k, j]
            for k in range(n_kernels):
                centred[k, j] = values[k, j] - centre


@loop
def _set_spreads(logs: Floats, spreads: Floats) -> None:
    never_inline()
    centre = total_of(logs) / len(logs)
    for c in range(len(logs)):
        spreads[c] = math.exp(logs[c] - centre)


@loop
def pull_back_constraints(shape: Shape, owner: Ints, gradient: Shape) -> None:
    """Turn a gradient in the values, or for positive ones in their logs, into that in free ones."""
    n_kernels = len(shape.tilt)
    for j in range(len(owner)):
        for values, on_values in ((shape.tilt, gradient.tilt), (shape.shift, gradient.shift)):
            pull = 0.0
            for k in range(n_kernels):
                pull += on_values[k, j]
            for k in range(n_kernels):
                on_values[k, j] -= shape.weight[owner[j], k] * pull
                gradient.weight[owner[j], k] -= shape.weight[owner[j], k] * values[k, j] * pull
    for r in range(len(shape.rho)):
        pull = total_of(gradient.mean[r])
        for k in range(n_kernels):
            gradient.mean[r, k] -= shape.weight[r, k] * pull
            gradient.weight[r, k] -= shape.weight[r, k] * shape.mean[r, k] * pull
        add_scaled(gradient.weight[r], -total_of(gradient.weight[r]), shape.weight[r])
        for spreads in (gradient.by_component[r], gradient.by_state[r]):
            centre = total_of(spreads) / len(spreads)
            for c in range(len(spreads)):
                spreads[c] -= centre
        gradient.rho[r] *= 1.0 - shape.rho[r] * shape.rho[r]


@kernel
def row_kernels(data: Regression, columns: Floats, shape: Shape) -> RowKernels:
    n_kernels, n_obs = len(shape.tilt), len(data.y)
    size, wider = (n_kernels, n_obs), (n_kernels + 1, n_obs)
    rows = RowKernels(
        np.empty(size), np.empty(size), np.empty(size), np.empty(n_obs), np.empty(wider)
    )
    for k in range(n_kernels):
        by_row(rows.weight[k], shape.weight, k, data.response)
        by_row(rows.mean[k], shape.mean, k, data.response)
        by_row(rows.sd[k], shape.sd, k, data.response)
    _move_kernels(pointer(columns, data.start), columns.shape[1], shape, rows)
    return rows


@loop
def _move_kernels(columns: Pointer, stride: int, shape: Shape, rows: RowKernels) -> None:
    """Stretch, tilt and shift the kernels by the covariates."""
    never_inline()
    (n_kernels, n), width = rows.sd.shape, len(shape.stretch)
    for i in range(0, n, WIDE):
        x, count = pointer(columns, i), n - i
        line = combination(wide_lanes_of(1.0), pointer(shape.stretch, 0), width, x, stride, count)
        square = line * line + _KNEE**2
        slope = inverse_root(square)
        put_first(rows.slope, i, count, slope)
        put_first(rows.stretch, i, count, (line + square * slope) * _TO_ONE)
    for k in range(n_kernels):
        tilts, shifts = pointer(shape.tilt, k * width), pointer(shape.shift, k * width)
        for i in range(0, n, WIDE):
            x, count, row = pointer(columns, i), n - i, k * n + i
            tilt = combination(wide_lanes_of(0.0), tilts, width, x, stride, count)
            cosine, stretch = inverse_root(1.0 + tilt * tilt), get_wide(rows.stretch, i, count)
            sine = _TILT * tilt * cosine
            inverse = 1.0 / (1.0 - sine * sine)
            mean, sd = get_wide(rows.mean, row, count), get_wide(rows.sd, row, count)
            put_first(
                rows.mean, row, count, combination(mean * stretch, shifts, width, x, stride, count)
            )
            put_first(rows.sd, row, count, sd * stretch * (1.0 + sine) * (1.0 + sine) * inverse)
            put_first(rows.slope, n + row, count, 2.0 * _TILT * cosine * cosine * cosine * inverse)


@apart
def pull_back_rows(
    data: Regression,
    columns: Floats,
    shape: Shape,
    rows: RowKernels,
    pulls: Floats,
    gradient: Shape,
) -> None:
    """Add to `gradient` the `pulls` on the rows' log weights, means and log sds."""
    n_obs, stretch = len(data.y), rows.stretch
    on_stretch, mean = np.zeros(n_obs), np.empty(n_obs)
    for k in range(len(rows.sd)):
        on_mean, on_sd, slope = pulls[1, k], pulls[2, k], rows.slope[k + 1]
        for j in range(len(columns)):
            gradient.shift[k, j] += dot(on_mean, columns[j, data.start :])
        by_row(mean, shape.mean, k, data.response)
        add_by_response(gradient.weight, k, pulls[0, k], data.response)
        add_by_response(gradient.sd, k, on_sd, data.response)
        for i in range(n_obs):
            on_mean[i] *= stretch[i]
            on_stretch[i] += on_mean[i] * mean[i] + on_sd[i]
            on_sd[i] *= slope[i]
        add_by_response(gradient.mean, k, on_mean, data.response)
        for j in range(len(columns)):
            gradient.tilt[k, j] += dot(on_sd, columns[j, data.start :])
    slope = rows.slope[0]
    for i in range(n_obs):
        on_stretch[i] *= slope[i]
    for j in range(len(columns)):
        gradient.stretch[j] += dot(on_stretch, columns[j, data.start :])


@loop
def by_row(target: Floats, table: Floats, place: int, response: Ints) -> None:
    """Give each observation its response's entry at `place` in `table`."""
    never_inline()
    if len(table) == 1:
        fill(target, table[0, place])
        return
    for i in range(len(target)):
        target[i] = table[response[i], place]


@loop
def add_by_response(table: Floats, place: int, values: Floats, response: Ints) -> None:
    """Sum `values` into the entries that `by_row` reads."""
    never_inline()
    if len(table) == 1:
        table[0, place] += total_of(values)
        return
    for i in range(len(values)):
        table[response[i], place] += values[i]
