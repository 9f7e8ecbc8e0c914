"""Stage 1: climb the penalised likelihood by its gradient."""

from weakref import WeakKeyDictionary

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.search.rounds import is_large, subsample
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.blocks import Scale
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.normal import ROOT, Frames
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import (
    BY_COMPONENT,
    BY_STATE,
    MEAN,
    SD,
    SHIFT,
    TILT,
    WEIGHT,
)
from lqmix_pm.model.laws.flexible.penalty import Penalty
from lqmix_pm.model.likelihood import rule_of
from lqmix_pm.model.params import Params

from .bfgs import maximise
from .objective import constrained, law_of, likelihood_of, slopes_at

# Under normal effects a climb goes in legs, and the nodes move between them.
_FIRST_LEG, _LEG = 6, 15
_MOST_IDLE = 4  # legs in a row that begin no higher than an earlier one
_STALE = 2.0  # a leg that gains more has left its nodes behind
_ROUGH = 0.4  # if moving the nodes changes the height by more, there are too few of them
FINEST = {1: 5, 2: 4, 3: 3}  # the level, by the number of effects: some hundreds of nodes

_PENALTIES: WeakKeyDictionary[Flexible, tuple[Penalty, Floats]] = WeakKeyDictionary()


def penalty_of(params: Params) -> tuple[Penalty, Floats]:
    """Return the penalty and its matrix, which all starts and replicates of one law share."""
    law, size = law_of(params), sum(part.size for part in params.core.parts)
    known = _PENALTIES.get(law)
    if known is None or len(known[1]) != size:
        penalty = Penalty.of(law, params.core)
        known = _PENALTIES[law] = penalty, penalty.matrix(law.tuning.precision)
    return known


def ascend(
    problem: Problem,
    start: Params,
    tol: float,
    max_iter: int,
    stop: Floats,
    weight: Floats,
    metric: Floats | None = None,
    is_near: bool = False,
    frames: Frames | None = None,
) -> Climb:
    """Climb from `start` towards the nearest maximum, which `is_near` if within a few errors."""
    start, (penalty, matrix) = start.core, penalty_of(start)
    moving, whole = penalty.moving, start.free()  # under a wide factor, most values are held
    square = np.ix_(moving, moving)
    if metric is None:
        guess, moves = rough_curvature(problem, start) + np.diag(matrix), penalty.moves[square]
        metric = moves / guess[moving] @ moves
    else:
        metric = metric[square]
    matrix = matrix[square]
    # A logarithm or a logit can overflow in one long step, where a location cannot.
    lengths = [
        b in start.law.location_blocks or b.scale is Scale.RESPONSE for b, _ in start.items()
    ]
    sizes = [part.size for part in start.parts]
    longest_step = np.repeat(np.where(lengths, np.inf, 1.5), sizes)[moving]
    point, trace, left, was_near = whole[moving], np.zeros(0), max_iter, False
    jumps, idle, best = 0, 0, -np.inf
    leg = _FIRST_LEG if start.law.unit_effects and not is_near else max_iter
    with likelihood_of(problem, start, weight, frames) as likelihood, np.errstate(all="ignore"):

        def penalised(point: Floats) -> tuple[float, Floats]:
            whole[moving] = point
            (height, slope), pull = likelihood(whole), matrix @ point
            return height - 0.5 * float(pull @ point), slope[moving] - pull

        while True:
            point, part, converged = maximise(
                penalised, point, metric, longest_step, tol, min(leg, left), stop
            )
            # Once is only the frames catching up; twice in a row, there are too few nodes.
            jumps = (
                jumps + 1 if was_near and abs(part[0] - trace[-1]) > max(_ROUGH, 10 * tol) else 0
            )
            # So too if the nodes keep taking back what the legs gain.
            idle, best = (0, part[0]) if part[0] > best + tol else (idle + 1, best)
            is_rough = jumps > 1 or idle >= _MOST_IDLE
            trace, left = np.r_[trace[:-1], part], left - len(part) + 1
            effects, gain = start.law.unit_effects, part[-1] - part[0]
            if not effects or is_near or not left or stop[0] or not np.isfinite(gain):
                break
            if is_rough and effects.level < FINEST[effects.count] and problem.G == 1:
                start, is_rough = with_level(start, effects.level + 1), False
                jumps, idle, best = 0, 0, -np.inf
            elif converged and (is_rough or (gain < _STALE and not jumps)):
                break
            likelihood.recentre(rule_of(start))
            # With the most nodes that there are, they must stay put for the climb to end.
            leg, was_near = left if is_rough else _LEG, gain < 15 * _STALE
        if effects and not is_near:
            frames = likelihood.recentre(rule_of(start)) if np.isfinite(gain) else None
    whole[moving] = point
    return Climb(constrained(start.viewing(whole)), trace, converged, frames)


def curvature(problem: Problem, params: Params, frames: Frames | None = None) -> Floats:
    """Return minus the log-likelihood's Hessian, by differences, and made positive definite.

    It only guides steps and shrinkage, so on a large panel a sample of the units stands in.
    """
    sample = subsample(problem, np.random.default_rng(0), 200 * len(problem.data.design))
    weight = sample.sampling.weight * (problem.sampling.weight.sum() / sample.sampling.weight.sum())
    params, penalty = params.core, penalty_of(params)[0]
    point, moving = params.free(), penalty.moving
    size, moves = rough_curvature(problem, params)[moving] ** -0.5, penalty.moves[moving]
    points = np.vstack([point, point + 1e-4 * size[:, None] * moves])
    slopes = slopes_at(points, sample, params, weight, frames if sample is problem else None)
    bends = np.nan_to_num((slopes[0] - slopes[1:]) @ moves.T * 1e4 * size, posinf=0, neginf=0)
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    vectors /= size[:, None]
    whole, least = np.zeros_like(penalty.moves), 1e-4 if sample is problem else 1e-3
    whole[np.ix_(moving, moving)] = vectors * np.maximum(values, least) @ vectors.T
    return whole


def metric_at(params: Params, bends: Floats) -> Floats:
    """Return the metric for climbs that start near `params`, given the `curvature` there."""
    penalty, matrix = penalty_of(params)
    metric, square = penalty.inverse(bends + matrix), np.ix_(penalty.moving, penalty.moving)
    metric[square] = penalty.moves[square] @ metric[square] @ penalty.moves[square]
    return metric


def first_metric(problem: Problem, start: Params) -> Floats | None:
    """Measure the curvature first where a sample makes that cheap. Else `ascend` guesses it."""
    return metric_at(start, curvature(problem, start)) if is_large(problem) else None


def with_level(params: Params, level: int) -> Params:
    """Return the same values under another rule for their normal effects."""
    law = law_of(params)
    if law.unit_effects is None or law.unit_effects.level == level:
        return params
    moved = law.integrated(level)
    if law in _PENALTIES:
        _PENALTIES[moved] = _PENALTIES[law]
    return Params(moved, params.parts)


def rough_curvature(problem: Problem, params: Params) -> Floats:
    """Guess each free value's curvature from the size of the data."""
    law, G, m = law_of(params), problem.G, problem.m
    count, kernels = len(problem.data.y) / len(problem.data.qtl), law.tuning.kernels
    location = len(problem.data.y) / np.mean(law.scale(params) ** 2)
    units = problem.n_units
    guesses = [location, location / G, location / m, units / 2 / G, units / 2 / m, count / 4 / m**2]
    own = {
        TILT: count / kernels / 2,
        WEIGHT: count / kernels / 8,
        SD: count / kernels,
        MEAN: location / kernels / 4,
        SHIFT: location / kernels / 4,
        BY_COMPONENT: 1.5 * count / G,
        BY_STATE: 1.5 * count / m,
    }
    own |= {block: units / 8 for outcome in law.outcomes for block in outcome.blocks}
    if law.cluster_effects:
        own[CLUSTER_ROOT] = (problem.sampling.cluster.max() + 1) / np.mean(law.scale(params) ** 2)
    if law.unit_effects:
        own[ROOT] = 2 / (1 / location + np.mean(np.diag(params[ROOT]) ** 2) / units)
    guesses += [own.get(block, count) for block in law.blocks[6 : law.n_core]]
    rough = np.repeat(guesses, [part.size for part in params.parts])
    if law.unit_effects:  # a covariate that changes little within units is known less well
        between = np.tensordot(params[ROOT], problem.derived(_unit_products), 1)
        spread = np.sum(between**2, axis=(0, 2)) / len(problem.data.y) * location / units
        p, n_tc = len(params.beta), params.zeta.shape[1]
        column = np.r_[:p, np.tile(np.arange(p, p + n_tc), G)]
        rough[: len(column)] /= 1 + spread[column] * units / len(problem.data.y)
    return rough


def _unit_products(problem: Problem) -> Floats:
    """Return (effect, column, unit): the sums of the effects' columns times the design's."""
    assert problem.extras.effects is not None
    first, design = problem.chains.first[:-1], problem.data.design
    return np.array([np.add.reduceat(z * design, first, axis=1) for z in problem.extras.effects])
