"""From the law's parameters to the normals of each observation, in each component and state."""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import add_scaled, dot, fill, total_of

from .shape import Shape

_KNEE = 0.2  # the stretch is linear in the covariates until it falls to about this
_TO_ONE = 1 / (1 + math.sqrt(1 + _KNEE**2))  # so that covariates of zero do not stretch
_TILT = 0.7  # covariates move one normal's sd by a factor of at most 1.7 / 0.3


class Covariates(NamedTuple):
    """What the normals of some observations depend on."""

    columns: Floats  # (column, observation of the whole panel)
    start: int  # the first of these observations
    response: Ints  # (observation,)


class RowNormals(NamedTuple):
    """The normals in a class of spread 1, before the floor is added to their sd."""

    weight: Floats  # (normal, observation)
    mean: Floats
    sd: Floats
    stretch: Floats  # (observation,)
    stretch_slope: Floats  # (observation,) of its logarithm, in its linear predictor
    tilt_slope: Floats  # (normal, observation) likewise


class Normals(NamedTuple):
    """The normals of every class, or a gradient in their log weights, means and log sds."""

    weight: Floats  # (normal, observation)
    mean: Floats  # (component, state, normal, observation)
    inverse_sd: Floats  # likewise


@kernel
def row_normals(covariates: Covariates, shape: Shape) -> RowNormals:
    """Stretch, tilt and shift the normals by the covariates."""
    columns, start, response = covariates
    n_obs = len(response)
    size = (len(shape.tilt), n_obs)
    stretch, stretch_slope = np.empty(n_obs), np.empty(n_obs)
    rows = RowNormals(
        np.empty(size), np.empty(size), np.empty(size), stretch, stretch_slope, np.zeros(size)
    )
    fill(stretch, 1.0)
    for j in range(len(columns)):
        add_scaled(stretch, shape.stretch[j], columns[j, start:])
    for i in range(n_obs):
        root = math.sqrt(stretch[i] * stretch[i] + _KNEE**2)
        stretch[i], stretch_slope[i] = (stretch[i] + root) * _TO_ONE, 1.0 / root

    for k in range(len(shape.tilt)):
        mean, sd, tilt = rows.mean[k], rows.sd[k], rows.tilt_slope[k]
        by_row(rows.weight[k], shape.weight, k, response)
        by_row(mean, shape.mean, k, response)
        by_row(sd, shape.sd, k, response)
        for j in range(len(columns)):
            add_scaled(tilt, shape.tilt[k, j], columns[j, start:])
        for i in range(n_obs):
            # With sine = _TILT * tilt / root, the sd grows by (1 + sine) / (1 - sine).
            root, side = math.sqrt(1.0 + tilt[i] * tilt[i]), _TILT * tilt[i]
            inverse = 1.0 / (root * (root * root - side * side))
            mean[i] *= stretch[i]
            sd[i] *= stretch[i] * (root + side) * (root + side) * root * inverse
            tilt[i] = 2.0 * _TILT * inverse
        for j in range(len(columns)):
            add_scaled(mean, shape.shift[k, j], columns[j, start:])
    return rows


@kernel
def pull_back_rows(
    covariates: Covariates, shape: Shape, rows: RowNormals, on_rows: Floats, gradient: Shape
) -> None:
    """`on_rows` is (3, normal, observation): the gradient in log weights, means and log sds."""
    columns, start, response = covariates
    n_obs, stretch = len(response), rows.stretch
    on_stretch, mean = np.zeros(n_obs), np.empty(n_obs)
    for k in range(len(rows.sd)):
        on_mean, on_sd, slope = on_rows[1, k], on_rows[2, k], rows.tilt_slope[k]
        for j in range(len(columns)):
            gradient.shift[k, j] += dot(on_mean, columns[j, start:])
        by_row(mean, shape.mean, k, response)
        add_by_response(gradient.weight, k, on_rows[0, k], response)
        add_by_response(gradient.sd, k, on_sd, response)
        for i in range(n_obs):
            on_mean[i] *= stretch[i]
            on_stretch[i] += on_mean[i] * mean[i] + on_sd[i]
            on_sd[i] *= slope[i]
        add_by_response(gradient.mean, k, on_mean, response)
        for j in range(len(columns)):
            gradient.tilt[k, j] += dot(on_sd, columns[j, start:])
    slope = rows.stretch_slope
    for i in range(n_obs):
        on_stretch[i] *= slope[i]
    for j in range(len(columns)):
        gradient.stretch[j] += dot(on_stretch, columns[j, start:])


@kernel
def class_normals(rows: RowNormals, spreads: Floats, floor: Floats, response: Ints) -> Normals:
    """Scale the normals by `spreads` (response, component, state), and add each row's `floor`."""
    (_, G, m), (n_normals, n_obs) = spreads.shape, rows.sd.shape
    size, spread = (G, m, n_normals, n_obs), np.empty(n_obs)
    normals = Normals(rows.weight, np.empty(size), np.empty(size))
    for g in range(G):
        for s in range(m):
            by_row(spread, spreads[:, g], s, response)
            for k in range(n_normals):
                row_mean, row_sd = rows.mean[k], rows.sd[k]
                mean, inverse_sd = normals.mean[g, s, k], normals.inverse_sd[g, s, k]
                for i in range(n_obs):
                    sd = spread[i] * row_sd[i]
                    mean[i] = spread[i] * row_mean[i]
                    inverse_sd[i] = 1.0 / math.sqrt(sd * sd + floor[i] * floor[i])
    return normals


@kernel
def pull_back_classes(
    normals: Normals, on_normals: Normals, spreads: Floats, floor: Floats, response: Ints
) -> tuple[Floats, Floats]:
    """Return the gradient that `pull_back_rows` takes, and that in the log spreads."""
    G, m, n_normals, n_obs = normals.mean.shape
    on_rows, on_spreads = np.zeros((3, n_normals, n_obs)), np.zeros(spreads.shape)
    spread, on_spread = np.empty(n_obs), np.empty(n_obs)
    for k in range(n_normals):
        add_scaled(on_rows[0, k], 1.0, on_normals.weight[k])
    for g in range(G):
        for s in range(m):
            by_row(spread, spreads[:, g], s, response)
            fill(on_spread, 0.0)
            for k in range(n_normals):
                mean, inverse_sd = normals.mean[g, s, k], normals.inverse_sd[g, s, k]
                on_mean, on_sd = on_normals.mean[g, s, k], on_normals.inverse_sd[g, s, k]
                on_row_mean, on_row_sd = on_rows[1, k], on_rows[2, k]
                for i in range(n_obs):
                    on_own_sd = on_sd[i] * (1.0 - (floor[i] * inverse_sd[i]) ** 2)
                    on_row_mean[i] += on_mean[i] * spread[i]
                    on_row_sd[i] += on_own_sd
                    on_spread[i] += on_mean[i] * mean[i] + on_own_sd
            add_by_response(on_spreads[:, g], s, on_spread, response)
    return on_rows, on_spreads


@kernel
def by_row(target: Floats, table: Floats, place: int, response: Ints) -> None:
    """Give each observation its response's entry at `place` in `table`."""
    if len(table) == 1:
        fill(target, table[0, place])
        return
    for i in range(len(target)):
        target[i] = table[response[i], place]


@kernel
def add_by_response(table: Floats, place: int, values: Floats, response: Ints) -> None:
    """Sum `values` into the entries that `by_row` reads."""
    if len(table) == 1:
        table[0, place] += total_of(values)
        return
    for i in range(len(values)):
        table[response[i], place] += values[i]
