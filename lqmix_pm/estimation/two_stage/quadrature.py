"""Normal effects at a maximum: how many nodes they need, and whether a variance is zero."""

from collections.abc import Callable

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.extensions.normal import ROOT, Frames
from lqmix_pm.model.params import Params

from .ascent import FINEST, penalty_of, with_level
from .objective import law_of, likelihood_of

SETTLED = 0.3  # standard errors, in the direction that twice the nodes would move a fit most
_SMALL = 0.1  # of the errors' scale


def refined(
    climb: Callable[[Params], Climb], problem: Problem, end: Climb, metric: Floats
) -> Climb:
    """Double the nodes until that would no longer move the fit."""
    while True:
        law, effects = law_of(end.params), end.params.law.unit_effects
        assert effects is not None
        finer = with_level(end.params, effects.level + 1)
        with likelihood_of(problem, finer, problem.sampling.weight, end.frames) as likelihood:
            slope = likelihood(finer.free())[1] - penalty_of(end.params)[1] @ finer.free()
        move = _move(end.params, slope, metric) if end.converged else 0.0
        if not move > SETTLED or effects.level >= FINEST[effects.count]:
            params = Params(law.integrated(effects.level, move), end.params.parts)
            return end._replace(params=_snapped(problem, params, end.frames))
        end = climb(lifted(finer))


def _move(params: Params, slope: Floats, metric: Floats) -> float:
    """Return how many standard errors a `slope` would move the fit, in the worst direction.

    Components and a remainder trade off so freely that there only the fixed effects count.
    """
    if len(params.zeta) == 1:
        return float(np.sqrt(slope @ metric @ slope))
    fixed = slice(len(params.beta) or params.zeta.size)
    return float(np.max(np.abs(metric @ slope)[fixed] / np.sqrt(np.diag(metric)[fixed])))


def measured(problem: Problem, end: Climb) -> Climb:
    """Measure a climb's height with more nodes. Few of them find a maximum well enough, but their
    errors would decide between maxima."""
    effects = end.params.law.unit_effects
    if effects is None or not np.isfinite(end.loglik):
        return end
    finer = with_level(end.params, min(effects.level + 2, FINEST[effects.count]))
    with likelihood_of(problem, finer, problem.sampling.weight, end.frames) as likelihood:
        point = finer.free()
        height = likelihood(point)[0] - 0.5 * point @ penalty_of(finer)[1] @ point
    return end._replace(trace=end.trace + (height - end.loglik))


def _snapped(problem: Problem, params: Params, frames: Frames | None) -> Params:
    """Set to zero the variances that are only on their way there."""
    root = params[ROOT].copy()
    small = np.flatnonzero(np.abs(np.diag(root)) < _SMALL * params.law.scale(params).mean())
    if not len(small):
        return params
    with likelihood_of(problem, params, problem.sampling.weight, frames) as likelihood:
        height = likelihood(params.free())[0]
        identity = np.eye(len(root), dtype=bool)
        for entries in [*map(np.diag, identity[small]), np.ones_like(identity)]:
            trial = root.copy()
            trial[entries] = 0.0
            if likelihood(params.replaced({ROOT: trial}).free())[0] > height - 1e-4:
                root = trial
    return params.replaced({ROOT: root})


def lifted(params: Params) -> Params:
    """Return a start with no variance at zero, where the likelihood has no slope to climb."""
    if params.law.unit_effects is None:
        return params
    root, least = params[ROOT].copy(), _SMALL * params.law.scale(params).mean()
    np.fill_diagonal(root, np.where(np.abs(np.diag(root)) < 1e-2 * least, least, np.diag(root)))
    return params.replaced({ROOT: root})
