"""Normal effects and drop-out within a block of stage 1's objective.

A node is a point of the rule, and whatever it adds to a class is linear in that point. A block
begins at a `unit` and a `row` of the whole, and `first` marks its own units.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import apart, step
from lqmix_pm.kernels.compiler.old_rows import add_coefficient_gradient
from lqmix_pm.kernels.compiler.units import set_by_unit, sum_by_unit
from lqmix_pm.kernels.compiler.vectors import add_scaled, copy, dot, fill, total_of
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.nodes import Placed, place, pull_back_nodes


class Effects(NamedTuple):
    """Their columns, the units' frames, a rule, and the root of their covariance."""

    z: Floats
    precision: Floats
    information: Floats
    affine: Floats
    points: Floats
    log_weight: Floats
    root: Floats
    on_root: Floats  # added to
    posterior: Floats  # out: (node, unit) times the unit's weight


class Laid(NamedTuple):
    effects: Effects
    placed: Placed
    units: Ints  # 0, 1, 2 and so on
    on_to_shift: Floats
    on_to_effects: Floats


class Odds(NamedTuple):
    """The parts of the log odds of leaving, or their gradient."""

    coef: Floats
    by_component: Floats
    by_state: Floats
    by_effect: Floats


class Leaving(NamedTuple):
    design: Floats  # (term, observation)
    fate: Floats
    odds: Odds
    gradient: Odds  # added to


@apart
def lay_nodes(data: Regression, first: Ints, coef: Floats, m: int, effects: Effects) -> Laid:
    residual, pulls = np.empty((1, m, len(data.y))), np.zeros(len(data.y))
    set_residuals(data, coef, residual)
    for s in range(m):
        add_scaled(pulls, 1 / m, residual[0, s])
    for i in range(len(pulls)):
        pulls[i] *= effects.precision[i]
    placed = place(effects.z, first, pulls, *effects[2:7])
    on_to_shift, on_to_effects = np.zeros(placed.to_shift.shape), np.zeros(placed.to_u.shape)
    return Laid(effects, placed, np.arange(len(first)), on_to_shift, on_to_effects)


@apart
def at_nodes(shared: Floats, factor: float, points: Floats, by_point: Floats, row: int) -> Floats:
    """Add to `shared` (1, state, observation) `factor` times what each node makes of `by_point`."""
    _, m, n_obs = shared.shape
    result, base = np.empty((len(points), m, n_obs)), np.empty(n_obs)
    for s in range(m):
        copy(base, shared[0, s])
        add_scaled(base, factor, by_point[0, row:])
        for g in range(len(points)):
            target, size, along = result[g, s], factor * points[g, 1], by_point[1, row:]
            for i in range(n_obs):
                target[i] = base[i] + size * along[i]
            for c in range(2, len(by_point)):
                add_scaled(target, factor * points[g, c], by_point[c, row:])
    return result


@apart
def sum_nodes(
    laid: Laid, first: Ints, unit: int, row: int, weight: Floats, on_mu: Floats
) -> Floats:
    """Keep the nodes' posterior and pull. Return the gradient in the locations at zero effects."""
    n_nodes, m, n_obs = weight.shape
    summed, points = np.zeros((2, m + 1, n_obs)), laid.effects.points
    for g in range(n_nodes):
        posterior = laid.effects.posterior[g, unit : unit + len(first) - 1]
        fill(posterior, 0.0)
        for s in range(m):
            own = weight[g, s]
            for k in range(len(posterior)):
                posterior[k] += own[np.uint64(first[k])]
            add_scaled(summed[0, s], 1.0, on_mu[g, s])
            for c in range(1, points.shape[1]):
                add_scaled(laid.on_to_shift[c, row : row + n_obs], points[g, c], on_mu[g, s])
    for s in range(m):
        add_scaled(laid.on_to_shift[0, row : row + n_obs], 1.0, summed[0, s])
    return summed


@apart
def pull_back_laid(
    data: Regression, first: Ints, m: int, laid: Laid, loglik: Floats, on_mu: Floats,
    on_coef: Floats,
) -> None:  # fmt: skip
    """Finish `loglik`, and the gradients, with the way in which the nodes follow the parameters."""
    effects, on_centre = laid.effects, np.empty((2, m + 1, len(on_mu)))
    add_scaled(loglik, 1.0, laid.placed.level)
    on_roots, on_pulls = pull_back_nodes(
        laid.placed, effects.z, first, effects.information, effects.affine, effects.points,
        effects.posterior, laid.on_to_shift, laid.on_to_effects,
    )  # fmt: skip
    for k in range(len(on_roots)):
        for j in range(len(on_roots)):
            effects.on_root[k, j] += total_of(on_roots[k, j])
    for s in range(m):
        target = on_centre[0, s]
        for i in range(len(target)):
            target[i] = -effects.precision[i] * on_pulls[i] / m
    add_coefficient_gradient(data, on_centre, on_coef)
    add_scaled(on_mu, 1.0, on_centre[1, m])


@apart
def leaving_odds(leaving: Leaving, laid: Laid | None, first: Ints, unit: int, row: int) -> Floats:
    """Return (component or node, state, observation)."""
    parts, n_obs = leaving.odds, first[-1]
    odds = np.empty((len(parts.by_component), len(parts.by_state), n_obs))
    shared = np.zeros(n_obs)
    for j in range(len(parts.coef)):
        add_scaled(shared, parts.coef[j], leaving.design[j, row:])
    for g in range(len(odds)):
        for s in range(odds.shape[1]):
            fill(odds[g, s], parts.by_component[g] + parts.by_state[s])
            add_scaled(odds[g, s], 1.0, shared)
    if laid is None:
        return odds
    to_effects = laid.placed.to_effects
    by_point = np.empty((to_effects.shape[1], n_obs))
    for c in range(len(by_point)):
        by_unit = np.zeros(len(first) - 1)
        for k in range(len(to_effects)):
            add_scaled(by_unit, parts.by_effect[k], to_effects[k, c, unit:])
        set_by_unit(by_point[c], by_unit, first)
    return at_nodes(odds, 1.0, laid.effects.points, by_point, 0)


@apart
def pull_back_leaving(
    leaving: Leaving, laid: Laid | None, first: Ints, unit: int, row: int, other: Floats,
    weight: Floats,
) -> None:  # fmt: skip
    """`other` holds each class's chance of the other fate, and is overwritten."""
    gradient, fate, shared = leaving.gradient, leaving.fate[row:], np.zeros(first[-1])
    for g in range(len(weight)):
        for s in range(weight.shape[1]):
            on_odds, own = other[g, s], weight[g, s]
            for i in range(len(own)):
                on_odds[i] *= fate[i] * own[i]
            add_scaled(shared, 1.0, on_odds)
            total = total_of(on_odds)
            gradient.by_component[g % len(gradient.by_component)] += total
            gradient.by_state[s] += total
            if laid is not None:
                _pull_back_effects(leaving, laid, first, unit, laid.effects.points[g], on_odds)
    for j in range(len(gradient.coef)):
        gradient.coef[j] += dot(shared, leaving.design[j, row:])


@step
def _pull_back_effects(
    leaving: Leaving, laid: Laid, first: Ints, unit: int, point: Floats, on_odds: Floats
) -> None:
    by_unit = np.empty(len(first) - 1)
    sum_by_unit(by_unit, on_odds, first)
    for k in range(len(leaving.odds.by_effect)):
        for c in range(len(point)):
            leaving.gradient.by_effect[k] += point[c] * dot(
                by_unit, laid.placed.to_effects[k, c, unit:]
            )
            target = laid.on_to_effects[k, c, unit : unit + len(by_unit)]
            add_scaled(target, point[c] * leaving.odds.by_effect[k], by_unit)
