"""Stage 2: one weighted quantile regression, on stage 1's class weights."""

from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.estimation.parallel.shards import splitting, unsplit
from lqmix_pm.estimation.search.rounds import subsample
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels import shards
from lqmix_pm.kernels.ald.steps import LaplaceSteps
from lqmix_pm.kernels.em import SMALLEST_SCALE
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.quantreg.losses import check_loss
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.extensions.normal import Frames
from lqmix_pm.model.laws.flexible.blocks import BY_COMPONENT, BY_STATE
from lqmix_pm.model.likelihood import e_step, locations, n_classes, residuals
from lqmix_pm.model.params import Params

from .objective import at_a_quantile, law_of
from .points import Rows
from .projection import Projection
from .ties import Ties

# Rough steps bring the coefficients near the solution, and the last step is exact.
_COLD = (*[2.0] * 4, *[0.5] * 4, *[0.1] * 4, 0.0)
_WARM = (0.2, 0.0)

# With more observations than this, the points would fill the memory. Only those within a band
# of the start are then kept apart. The band is in the errors' scale.
_MANY, _BAND = 100_000, 0.15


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
    is_spread = law.unit_effects or problem.extras.interval is not None or law.is_serial
    on_points, bends = is_spread or law.smoothing.n_smooths, law.smoothing.bends
    roundings, implied = _COLD if like is None else _WARM, None
    if on_points and like is None:
        like = implied = _implied(problem, params, weight)
        roundings = _COLD[-3:]
    coef = params.coef if like is None else params.coef + like.effects.coef - like.coef
    if len(bends):
        # A tail has too few rows to bend a smooth by itself, so the law says how it bends there.
        coef[bends] = (implied or _implied(problem, params, weight)).effects.coef[bends]
    regress = partial(_on_points, frames) if on_points else _on_classes
    loss = regress(problem, params, weight, coef, roundings, stop)
    return at_a_quantile(params, coef, loss)


def _evening(params: Params) -> Floats:
    """Return a factor on the weights, as (component, state, response).

    A quantile regression hears each class by its density, so a few steady units would decide an
    effect for all. With the root of each class's spread, a moderate effect is that at the spreads'
    geometric mean. With the spread itself, a few wild units would decide.
    """
    law, spread = law_of(params), params[BY_COMPONENT].T[:, None] * params[BY_STATE].T
    floor = law.tuning.floor / law.scale(params)
    return (spread**2 * (1 - floor**2) + floor**2) ** 0.25


def _implied(problem: Problem, params: Params, weight: Floats) -> Params:
    """Return the effects that the law implies. They need only a sample of a large panel."""
    if len(problem.data.y) > _MANY:
        problem = subsample(problem, np.random.default_rng(0), _MANY // 4)
        weight = problem.sampling.weight
    return Projection(problem, weight, params)(params, [problem.data.qtl])[0]


def _on_classes(
    problem: Problem,
    params: Params,
    weight: Floats,
    coef: Floats,
    roundings: tuple[float, ...],
    stop: Floats,
) -> Floats:
    """Update `coef` from implied rows, which need no design of their own. Return the mean loss."""
    qtl, start, evening = problem.data.qtl, params.with_coef(coef), _evening(params)
    counts = weight @ problem.observations
    steps = LaplaceSteps.cold(np.ones(len(qtl)), qtl, counts, Ties.of(params).leader)

    def class_weights(shard: Shard) -> Floats:
        is_mixture = problem.G * problem.m > 1
        smoothed = e_step(shard, params).smoothed if is_mixture else np.ones((1, 1, 1))
        by_row = np.repeat(weight[shard.units], np.diff(shard.chains.first))
        return smoothed * by_row * evening.take(shard.data.response, axis=-1)

    def loss(data: Regression, mass: Floats, residual: Floats) -> Floats:
        return check_loss(data, mass / evening.take(data.response, axis=-1), residual)

    with splitting(problem, n_classes(params)) as each:
        data, mass = each(lambda shard: shard.data), each(class_weights)
        residual = each(lambda shard: residuals(shard.data, start))
        _minimise(steps, data, residual, mass, coef, roundings, stop)
        return _mean(shards.total(loss, data, mass, residual), counts)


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
    law, qtl, ties = law_of(params), problem.data.qtl, Ties.of(params)
    free = np.setdiff1d(ties.place, ties.place[law.smoothing.bends])
    band = _BAND * law.scale(params).min() if len(problem.data.y) > _MANY else np.inf

    def rows_of(shard: Shard) -> Rows:
        rows = Rows.of(shard, params, frames, weight, coef)
        return rows._replace(design=rows.design[free]).merged_beyond(band)

    while True:
        with splitting(problem, n_classes(params)) as each:
            rows = Rows.joined(unsplit(each(rows_of)))
        moves = np.zeros(ties.place.max() + 1)
        moves[free], loss = _regress(rows, _evening(params), qtl, roundings, stop)
        coef += moves[ties.place]
        if band == np.inf or stop[0] or not _farthest(problem, params, moves[ties.place]) > band:
            return loss
        band *= 2


def _regress(
    rows: Rows, evening: Floats, qtl: Floats, roundings: tuple[float, ...], stop: Floats
) -> tuple[Floats, Floats]:
    """Return the coefficients of these rows, and their mean loss."""
    response, size = rows.cell % len(qtl), len(rows.design)
    counts, move = np.bincount(response, rows.mass, len(qtl)), np.zeros(size)
    steps = LaplaceSteps.cold(np.ones(len(qtl)), qtl, counts, np.arange(size))
    data = Regression(rows.residual, np.ascontiguousarray(rows.design), size, 0, response, qtl)
    residual, mass = rows.residual[None, None].copy(), rows.mass[None, None]
    _minimise(steps, data, residual, mass * evening.take(rows.cell), move, roundings, stop)
    return move, _mean(check_loss(data, mass, residual), counts)


def _farthest(problem: Problem, params: Params, move: Floats) -> float:
    """Return the most by which a `move` of the coefficients shifts any row."""
    return float(np.abs(locations(problem.data, params.with_coef(move))).max())


def _mean(loss: Floats, counts: Floats) -> Floats:
    return np.maximum(loss / counts.clip(min=1e-300), SMALLEST_SCALE)


def _minimise(
    steps: LaplaceSteps,
    data: Regression,
    residual: Floats,
    weight: Floats,
    coef: Floats,
    roundings: tuple[float, ...],
    stop: Floats,
) -> None:
    """Update `coef`, and `residual` with it."""
    for rounding in roundings:
        if steps.maximise(data, residual, weight, coef, rounding, stop):
            shards.each(set_residuals, data, coef, residual)
