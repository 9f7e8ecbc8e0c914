"""Stage 2: one weighted quantile regression, on stage 1's class weights."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.estimation.parallel.shards import splitting, unsplit
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels import shards
from lqmix_pm.kernels.ald.steps import LaplaceSteps
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.model.arrays import Shard, unit_of
from lqmix_pm.model.extensions.normal import Frames
from lqmix_pm.model.likelihood import Mixture, e_step, n_classes, residuals
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.spreading import innovation_points, spread_points

from .objective import law_of
from .projection import Projection
from .ties import Ties

# Rough steps bring the coefficients near the solution, and the last step is exact.
_COLD = (*[2.0] * 4, *[0.5] * 4, *[0.1] * 4, 0.0)
_WARM = (0.2, 0.0)

_POINTS = 10  # for an interval


def with_effects(
    problem: Problem,
    params: Params,
    weight: Floats,
    stop: Floats,
    like: Params | None = None,
    frames: Frames | None = None,
) -> Params:
    """Add the effects at `problem`'s quantile. `like`, a solution nearby, gives them a start."""
    params, law = params.core, law_of(params)
    coef = params.coef if like is None else params.coef + like.effects.coef - like.coef
    is_spread = law.unit_effects or problem.extras.interval is not None or law.is_serial
    regress = partial(_on_points, frames) if is_spread or law.smoothing.n_smooths else _on_classes
    loss = regress(problem, params, weight, coef, _COLD if like is None else _WARM, stop)
    return Params(law, (*params.parts, *params.with_coef(coef).parts[:3], loss))


def _on_classes(
    problem: Problem,
    params: Params,
    weight: Floats,
    coef: Floats,
    roundings: tuple[float, ...],
    stop: Floats,
) -> Floats:
    """Update `coef` from implied rows, which need no design of their own. Return the mean loss."""
    qtl, start = problem.data.qtl, params.with_coef(coef)
    steps = LaplaceSteps.cold(
        np.ones(len(qtl)), qtl, weight @ problem.observations, Ties.of(params).leader
    )

    def class_weights(shard: Shard) -> Floats:
        is_mixture = problem.G * problem.m > 1
        smoothed = e_step(shard, params).smoothed if is_mixture else np.ones((1, 1, 1))
        return smoothed * np.repeat(weight[shard.units], np.diff(shard.chains.first))

    with splitting(problem, n_classes(params)) as each:
        data = each(lambda shard: shard.data)
        residual = each(lambda shard: residuals(shard.data, start))
        return _minimise(steps, data, residual, each(class_weights), coef, roundings, stop)


def _on_points(
    frames: Frames | None,
    problem: Problem,
    params: Params,
    weight: Floats,
    coef: Floats,
    roundings: tuple[float, ...],
    stop: Floats,
) -> Floats:
    """Do the same from a row for each point that stands for a node or for part of an interval."""
    qtl, ties = problem.data.qtl, Ties.of(params)
    if len(bends := law_of(params).smoothing.bends):
        # A tail has too few rows to bend a smooth by itself, so the law says how it bends there.
        implied = Projection(problem, weight, params)(params, [qtl])[0]
        coef[bends] = implied.effects.coef[bends]
    lead = params.with_coef(coef - params.coef)
    free = np.setdiff1d(ties.place, ties.place[bends])

    def points_of(shard: Shard) -> tuple[Floats, Floats, Ints, Floats]:
        mixture, data = Mixture.of(shard, params, frames=frames and frames.cut(shard)), shard.data
        if params.law.is_serial:
            points = innovation_points(mixture, law_of(params), _POINTS)
        else:
            points = spread_points(mixture, mixture.e_step().smoothed, _POINTS)
        own, at = (mixture.component[points.component], points.state), points.at
        design = ties.design(data.design[:, data.start : data.start + len(data.y)], *own, at)
        mass = points.weight * weight[shard.units][unit_of(shard.chains)][at]
        ahead = residuals(data._replace(y=np.zeros(len(data.y))), lead)
        ahead = ahead.take((own[0] * problem.m + own[1]) * len(data.y) + at)
        return points.residual + ahead, design[free], data.response[at], mass

    with splitting(problem, n_classes(params)) as each:
        y, design, response, mass = _joined(unsplit(each(points_of)))
    moves = np.zeros(ties.place.max() + 1)
    counts, move = np.bincount(response, mass, len(qtl)), np.zeros(len(design))
    steps = LaplaceSteps.cold(np.ones(len(qtl)), qtl, counts, np.arange(len(design)))
    data = Regression(y, np.ascontiguousarray(design), len(design), 0, response, qtl)
    loss = _minimise(steps, data, y[None, None].copy(), mass[None, None], move, roundings, stop)
    moves[free] = move
    coef += moves[ties.place]
    return loss


def _joined(parts: Sequence[tuple[NDArray[Any], ...]]) -> list[NDArray[Any]]:
    return [np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)]


def _minimise(
    steps: LaplaceSteps,
    data: Regression,
    residual: Floats,
    weight: Floats,
    coef: Floats,
    roundings: tuple[float, ...],
    stop: Floats,
) -> Floats:
    moved = False
    for rounding in roundings:
        if moved:
            shards.each(set_residuals, data, coef, residual)
        moved = steps.maximise(data, residual, weight, coef, rounding, stop)
    return steps.sigma
