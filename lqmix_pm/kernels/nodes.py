"""The map from a quadrature's points to each unit's normal effects, and the gradient's way back.

Each unit has small matrices of its own, which have the unit as their last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints

from .compiler.decorators import apart, kernel, loop, step
from .compiler.elementary import exp_difference
from .compiler.intrinsics import never_inline
from .compiler.units import set_by_unit, sum_by_unit
from .compiler.vectors import add_scaled, copy, fill


class Placed(NamedTuple):
    """A unit's effects are root' u. A point is a one, and then a node of the rule."""

    roots: Floats  # (effect, effect, unit) the root, for each
    pull: Floats  # (effect, 1, unit) Z' precision residual
    inverse: Floats  # (effect, effect, unit) of the working precision's lower factor
    mean: Floats  # (effect, 1, unit) the working posterior's, of u
    to_u: Floats  # (effect, 1 + effect, unit) from a point
    to_effects: Floats  # likewise
    to_shift: Floats  # (1 + effect, observation) from a point to what the effects add
    u: Floats  # (effect, node, unit)
    prior: Floats  # (unit, 1, node) a node's weight is exp(level) * prior
    level: Floats  # (unit,)


@kernel
def place(
    z: Floats,  # (effect, observation)
    first: Ints,
    pulls: Floats,  # (observation,) the working errors' precision times the residual
    information: Floats,  # (effect, effect, unit)
    affine: Floats,  # (effect, 1 + effect, unit)
    points: Floats,  # (node, 1 + effect)
    log_weight: Floats,  # (node,)
    root: Floats,
) -> Placed:
    size, n_units, n_nodes = len(z), len(first) - 1, len(points)
    roots, pull = np.empty((size, size, n_units)), np.empty((size, 1, n_units))
    for k in range(size):
        _sum_by_unit(pull[k, 0], z[k], pulls, first)
        for j in range(size):
            fill(roots[k, j], root[k, j])
    precision = _product(_product(roots, information, False, False), roots, False, True)
    for k in range(size):
        for n in range(n_units):
            precision[k, k, n] += 1.0
    inverse = inverse_factor(precision, 1.0)[1]
    mean = _product(
        inverse, _product(inverse, _product(roots, pull, False, False), False, False), True, False
    )
    to_u = _product(inverse, affine, True, False)
    for k in range(size):
        add_scaled(to_u[k, 0], 1.0, mean[k, 0])
    to_effects, to_shift = _product(roots, to_u, True, False), np.zeros((1 + size, z.shape[1]))
    u, logs = np.zeros((size, n_nodes, n_units)), np.empty((n_nodes, n_units))
    level, prior = np.empty(n_units), np.empty((n_units, 1, n_nodes))
    fill(level, -np.inf)
    for g in range(n_nodes):
        fill(logs[g], log_weight[g])
        for k in range(size):
            for c in range(1 + size):
                add_scaled(u[k, g], points[g, c], to_u[k, c])
            _add_product(logs[g], -0.5, u[k, g], u[k, g])
        for n in range(n_units):
            level[n] = max(level[n], logs[g, n])
    chance = np.empty(n_units)
    for g in range(n_nodes):  # against each unit's highest, so that a far-off unit keeps some
        exp_difference(chance, logs[g], level)
        for n in range(n_units):
            prior[n, 0, g] = chance[n]
    for k in range(size):
        for c in range(1 + size):
            _add_by_row(to_shift[c], z[k], to_effects[k, c], first)
        for n in range(n_units):
            level[n] += math.log(inverse[k, k, n] * affine[k, 1 + k, n])
    return Placed(roots, pull, inverse, mean, to_u, to_effects, to_shift, u, prior, level)


@apart
def pull_back_nodes(
    placed: Placed, z: Floats, first: Ints, information: Floats, affine: Floats, points: Floats,
    posterior: Floats,  # (node, unit) the gradient in the nodes' log weights
    on_to_shift: Floats,
    on_to_effects: Floats,  # (effect, 1 + effect, unit) from other uses of the effects; added to
) -> tuple[Floats, Floats]:  # fmt: skip
    """Return each unit's gradient in the root, and the gradient in `pulls`."""
    roots, inverse, size, n_units = placed.roots, placed.inverse, len(z), len(first) - 1
    work = np.empty(n_units)
    for k in range(size):
        for c in range(1 + size):
            _sum_by_unit(work, z[k], on_to_shift[c], first)
            add_scaled(on_to_effects[k, c], 1.0, work)
    on_to_u, on_mean = _product(roots, on_to_effects, False, False), np.empty((size, 1, n_units))
    fill(work, 0.0)
    for g in range(len(points)):
        add_scaled(work, 1.0, posterior[g])
        for k in range(size):
            for c in range(1 + size):
                _add_product(on_to_u[k, c], -points[g, c], posterior[g], placed.u[k, g])

    # Through the working posterior: the factor of its precision, and its mean.
    inner = _product(inverse, _product(on_to_u, affine, False, True), False, False)
    for k in range(size):
        copy(on_mean[k, 0], on_to_u[k, 0])
        add_scaled(inner[k, k], 1.0, work)
        for j in range(k):
            copy(inner[k, j], inner[j, k])
    on_pull = _product(inverse, _product(inverse, on_mean, False, False), True, False)
    against = _product(inverse, _product(inner, inverse, False, False), True, False)
    for k in range(size):
        for j in range(size):
            _add_product(against[k, j], 1.0, on_pull[k, 0], placed.mean[j, 0])
            _add_product(against[k, j], 1.0, on_pull[j, 0], placed.mean[k, 0])
    on_roots = _product(placed.to_u, on_to_effects, False, True)
    through = _product(against, _product(roots, information, False, False), False, False)
    on_pulls, on_sums = np.zeros(z.shape[1]), _product(roots, on_pull, True, False)
    for k in range(size):
        _add_by_row(on_pulls, z[k], on_sums[k, 0], first)
        for j in range(size):
            add_scaled(on_roots[k, j], -1.0, through[k, j])
            _add_product(on_roots[k, j], 1.0, on_pull[k, 0], placed.pull[j, 0])
    return on_roots, on_pulls


@kernel
def inverse_factor(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """Return lower Cholesky factors, with a diagonal of at `least` this, and their inverses."""
    factor, inverse = np.zeros(matrix.shape), np.zeros(matrix.shape)
    rest = np.empty(matrix.shape[2])
    for j in range(len(matrix)):
        for k in range(j + 1):
            copy(rest, matrix[j, k])
            for c in range(k):
                _add_product(rest, -1.0, factor[j, c], factor[k, c])
            if k < j:
                _add_product(factor[j, k], 1.0, rest, inverse[k, k])
        for n in range(len(rest)):
            factor[j, j, n] = math.sqrt(max(rest[n], least * least))
            inverse[j, j, n] = 1.0 / factor[j, j, n]
        for k in range(j):
            fill(rest, 0.0)
            for c in range(k, j):
                _add_product(rest, 1.0, factor[j, c], inverse[c, k])
            _add_product(inverse[j, k], -1.0, rest, inverse[j, j])
    return factor, inverse


@step
def _product(left: Floats, right: Floats, flip_left: bool, flip_right: bool) -> Floats:
    """Multiply each unit's matrices, transposing those that are flagged."""
    never_inline()
    result = np.zeros((left.shape[int(flip_left)], right.shape[1 - int(flip_right)], left.shape[2]))
    for k in range(result.shape[0]):
        for c in range(result.shape[1]):
            for j in range(right.shape[int(flip_right)]):
                first = left[j, k] if flip_left else left[k, j]
                _add_product(result[k, c], 1.0, first, right[c, j] if flip_right else right[j, c])
    return result


@loop
def _add_product(target: Floats, factor: float, left: Floats, right: Floats) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] += factor * left[i] * right[i]


@step
def _sum_by_unit(target: Floats, left: Floats, right: Floats, first: Ints) -> None:
    never_inline()
    products = np.zeros(len(left))
    _add_product(products, 1.0, left, right)
    sum_by_unit(target, products, first)


@step
def _add_by_row(target: Floats, values: Floats, by_unit: Floats, first: Ints) -> None:
    never_inline()
    by_row = np.empty(len(target))
    set_by_unit(by_row, by_unit, first)
    _add_product(target, 1.0, values, by_row)
