"""The map from a quadrature's points to each unit's normal effects, and the gradient's way back.

Each unit has small matrices of its own, which have the unit as their last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints

from .elementary import exp
from .jit import kernel
from .small_matrices import add_product, product, transposed
from .vectors import add_scaled, copy, fill, total_of


class Frame(NamedTuple):
    """Where the units' nodes lie in one component, against the working model's posterior."""

    precision: Floats  # (observation,) of the working model's errors
    information: Floats  # (effect, effect, unit) Z' precision Z
    affine: Floats  # (effect, 1 + effect, unit) a shift, then a lower triangular stretch


class Rule(NamedTuple):
    points: Floats  # (node, 1 + effect): a one, then the node
    log_weight: Floats  # (node,) of the integrand, but for the normal density's constant


class Placed(NamedTuple):
    """A unit's effects are root' u, and u is linear in the rule's point."""

    roots: Floats  # (effect, effect, unit) the root, for each
    pull: Floats  # (effect, 1, unit) Z' precision residual
    inverse: Floats  # (effect, effect, unit) of the working precision's lower factor
    mean: Floats  # (effect, 1, unit) the working posterior's, of u
    to_u: Floats  # (effect, 1 + effect, unit) from a point
    to_shift: Floats  # (1 + effect, observation) from a point to what the effects add
    u: Floats  # (effect, node, unit)
    prior: Floats  # (node, unit) a node's weight is exp(level) * prior
    level: Floats  # (unit,)


@kernel
def place(
    z: Floats,  # (effect, observation)
    first: Ints,
    residual: Floats,  # (state, observation) at zero effects
    frame: Frame,
    rule: Rule,
    root: Floats,
) -> Placed:
    """Find the working model's posterior of u, and lay the rule's nodes over it."""
    size, n_units, n_obs = len(z), len(first) - 1, z.shape[1]
    pulls = np.zeros(n_obs)
    for s in range(len(residual)):
        own, precision = residual[s], frame.precision
        for i in range(n_obs):  # a response that is not known has no precision
            pulls[i] += precision[i] * own[i] / len(residual) if precision[i] > 0.0 else 0.0
    roots, pull = np.empty((size, size, n_units)), np.zeros((size, 1, n_units))
    for k in range(size):
        _add_by_unit(pull[k, 0], z[k], pulls, first)
        for j in range(size):
            fill(roots[k, j], root[k, j])
    posterior_precision = product(product(roots, frame.information), transposed(roots))
    for k in range(size):
        for n in range(n_units):
            posterior_precision[k, k, n] += 1.0
    inverse = inverse_factor(posterior_precision, 1.0)[1]
    upper = transposed(inverse)
    mean = product(upper, product(inverse, product(roots, pull)))
    to_u = product(upper, frame.affine)
    for k in range(size):
        add_scaled(to_u[k, 0], 1.0, mean[k, 0])

    to_effects, to_shift = product(transposed(roots), to_u), np.zeros((1 + size, n_obs))
    u, prior, level = _weighted_nodes(to_u, rule)
    for k in range(size):
        for c in range(1 + size):
            _add_by_row(to_shift[c], z[k], to_effects[k, c], first)
        for n in range(n_units):
            level[n] += math.log(inverse[k, k, n] * frame.affine[k, 1 + k, n])
    return Placed(roots, pull, inverse, mean, to_u, to_shift, u, prior, level)


@kernel
def _weighted_nodes(to_u: Floats, rule: Rule) -> tuple[Floats, Floats, Floats]:
    """Return `Placed.u` and `prior`, and the `level` before the map's Jacobian."""
    size, n_units, n_nodes = len(to_u), to_u.shape[2], len(rule.points)
    u, prior = np.zeros((size, n_nodes, n_units)), np.empty((n_nodes, n_units))
    level = np.empty(n_units)
    fill(level, -np.inf)
    for g in range(n_nodes):
        logs = prior[g]
        fill(logs, rule.log_weight[g])
        for k in range(size):
            for c in range(1 + size):
                add_scaled(u[k, g], rule.points[g, c], to_u[k, c])
            add_product(logs, -0.5, u[k, g], u[k, g])
        for n in range(n_units):
            level[n] = max(level[n], logs[n])
    for g in range(n_nodes):  # against each unit's highest, so that a far-off unit keeps some
        logs = prior[g]
        for n in range(n_units):
            logs[n] = exp(logs[n] - level[n])
    return u, prior, level


@kernel
def set_node_residuals(residual: Floats, points: Floats, to_shift: Floats, target: Floats) -> None:
    """Fill `target` (node, state, observation) with `residual` less what each node adds."""
    for g in range(len(points)):
        for s in range(len(residual)):
            copy(target[g, s], residual[s])
            for c in range(len(to_shift)):
                add_scaled(target[g, s], -points[g, c], to_shift[c])


class OnNodes(NamedTuple):
    """The likelihood's gradient in what the nodes of one component give."""

    log_weight: Floats  # (node, unit) which is the nodes' posterior
    location: Floats  # (node, state, observation)
    to_effects: Floats  # (effect, 1 + effect, unit) from other uses of the effects; added to


@kernel
def pull_back_nodes(
    placed: Placed, z: Floats, first: Ints, frame: Frame, points: Floats, on_nodes: OnNodes
) -> tuple[Floats, Floats]:
    """Return the gradient in the root, and in the (state, observation) location at zero effects."""
    roots, inverse, size, n_units = placed.roots, placed.inverse, len(z), len(first) - 1
    n_nodes, m, n_obs = on_nodes.location.shape
    on_location, on_to_shift = np.zeros((m, n_obs)), np.zeros((1 + size, n_obs))
    for g in range(n_nodes):
        for s in range(m):
            add_scaled(on_location[s], 1.0, on_nodes.location[g, s])
            for c in range(1 + size):
                add_scaled(on_to_shift[c], points[g, c], on_nodes.location[g, s])
    for k in range(size):
        for c in range(1 + size):
            _add_by_unit(on_nodes.to_effects[k, c], z[k], on_to_shift[c], first)
    on_to_u, mass = product(roots, on_nodes.to_effects), np.zeros(n_units)
    for g in range(n_nodes):
        add_scaled(mass, 1.0, on_nodes.log_weight[g])
        for k in range(size):
            for c in range(1 + size):
                add_product(on_to_u[k, c], -points[g, c], on_nodes.log_weight[g], placed.u[k, g])

    # Through the working posterior: the factor of its precision, and its mean.
    inner = product(inverse, product(on_to_u, transposed(frame.affine)))
    on_mean, upper = np.empty((size, 1, n_units)), transposed(inverse)
    for k in range(size):
        copy(on_mean[k, 0], on_to_u[k, 0])
        add_scaled(inner[k, k], 1.0, mass)
        for j in range(k):
            copy(inner[k, j], inner[j, k])
    on_pull = product(upper, product(inverse, on_mean))
    against = product(upper, product(inner, inverse))
    for k in range(size):
        for j in range(size):
            add_product(against[k, j], 1.0, on_pull[k, 0], placed.mean[j, 0])
            add_product(against[k, j], 1.0, on_pull[j, 0], placed.mean[k, 0])
    direct = product(placed.to_u, transposed(on_nodes.to_effects))
    through = product(against, product(roots, frame.information))
    on_root, on_pulls = np.empty((size, size)), np.zeros(n_obs)
    on_sums = product(transposed(roots), on_pull)
    for k in range(size):
        _add_by_row(on_pulls, z[k], on_sums[k, 0], first)
        for j in range(size):
            add_product(direct[k, j], 1.0, on_pull[k, 0], placed.pull[j, 0])
            on_root[k, j] = total_of(direct[k, j]) - total_of(through[k, j])
    for s in range(m):
        add_product(on_location[s], -1.0 / m, frame.precision, on_pulls)
    return on_root, on_location


@kernel
def inverse_factor(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """Return lower Cholesky factors, with a diagonal of at `least` this, and their inverses."""
    factor, inverse = np.zeros(matrix.shape), np.zeros(matrix.shape)
    rest = np.empty(matrix.shape[2])
    for j in range(len(matrix)):
        for k in range(j + 1):
            copy(rest, matrix[j, k])
            for c in range(k):
                add_product(rest, -1.0, factor[j, c], factor[k, c])
            if k < j:
                add_product(factor[j, k], 1.0, rest, inverse[k, k])
        for n in range(len(rest)):
            factor[j, j, n] = math.sqrt(max(rest[n], least * least))
            inverse[j, j, n] = 1.0 / factor[j, j, n]
        for k in range(j):
            fill(rest, 0.0)
            for c in range(k, j):
                add_product(rest, 1.0, factor[j, c], inverse[c, k])
            add_product(inverse[j, k], -1.0, rest, inverse[j, j])
    return factor, inverse


@kernel
def _add_by_unit(target: Floats, left: Floats, right: Floats, first: Ints) -> None:
    """Add to each unit's entry the sum of its observations' products."""
    for unit in range(len(target)):
        for i in range(first[unit], first[unit + 1]):
            target[unit] += left[i] * right[i]


@kernel
def _add_by_row(target: Floats, values: Floats, by_unit: Floats, first: Ints) -> None:
    """Add to each observation its value times its unit's."""
    for unit in range(len(by_unit)):
        for i in range(first[unit], first[unit + 1]):
            target[i] += values[i] * by_unit[unit]
