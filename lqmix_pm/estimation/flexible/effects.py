"""Stage 2: one weighted quantile regression, on stage 1's class weights."""

import numpy as np

from ...data.arrays import Floats, Ints
from ...kernels.ald.steps import LaplaceSteps
from ...kernels.implied_rows import ImpliedRows, new_rows
from ...model.likelihood import e_step, residuals
from ...model.params import Params
from ..problem import Problem
from ..shards import Shard, splitting
from .ascent import law_of

# Rough steps bring the coefficients near the solution, and the last step is exact.
_COLD = (*[2.0] * 4, *[0.5] * 4, *[0.1] * 4, 0.0)
_WARM = (0.2, 0.0)


def with_effects(
    problem: Problem, params: Params, weight: Floats, stop: Floats, like: Params | None = None
) -> Params:
    """Add the effects at `problem`'s quantile. `like`, a solution nearby, gives them a start."""
    params, qtl = params.core, problem.data.qtl
    coef = params.coef if like is None else params.coef + like.effects.coef - like.coef
    start, loss = params.with_coef(coef), np.ones(len(qtl))
    steps = LaplaceSteps.cold(loss, qtl, weight @ problem.observations, _leaders(params))

    def class_weights(shard: Shard) -> Floats:
        is_mixture = problem.G * problem.m > 1
        smoothed = e_step(shard, params).smoothed if is_mixture else np.ones((1, 1, 1))
        return smoothed * np.repeat(weight[shard.units], np.diff(shard.chains.first))

    with splitting(problem) as each:
        data = each(lambda shard: shard.data)
        residual = each(lambda shard: residuals(shard.data, start))
        rows = ImpliedRows(residual, each(class_weights), new_rows(data, problem.G, problem.m))
        for rounding in _COLD if like is None else _WARM:
            if steps.maximise(data, rows, coef, rounding, stop):
                rows = ImpliedRows(rows.spare, rows.weight, rows.residual)
    return Params(params.law, (*params.parts, *params.with_coef(coef).parts[:3], loss))


def _leaders(params: Params) -> Ints:
    """Tie each random slope to that of the first class. Only intercepts move on their own."""
    leader = np.arange(len(params.coef))
    first = len(params.beta)
    for values, columns in zip((params.zeta, params.alpha), law_of(params).random, strict=True):
        table = leader[first : first + values.size].reshape(values.shape)
        slopes = np.array([column.label != "Intercept" for column in columns], bool)
        table[:, slopes], first = table[0, slopes], first + values.size
    return leader
