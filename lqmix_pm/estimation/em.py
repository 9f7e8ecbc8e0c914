"""One run of EM, from one start."""

from functools import lru_cache

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent, Regression
from lqmix_pm.kernels import em, shards
from lqmix_pm.kernels.em import (
    SMALLEST_SCALE,
    CompiledSteps,
    Point,
    Schedule,
    Steps,
    Units,
    Verdict,
)
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.logit import latent_probabilities
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.vectors import dot
from lqmix_pm.model.blocks import Constraint
from lqmix_pm.model.laws.law import EMLaw
from lqmix_pm.model.params import Params

from .climb import Climb
from .em_outcomes import WithOutcomes
from .parallel.shards import splitting
from .standard.problem import Problem


def run_em(
    problem: Problem,
    start: Params,
    schedule: Schedule,
    stop: Floats,
    unit_weight: Floats | None = None,
) -> Climb:
    """Climb from `start` towards the nearest maximum of the likelihood."""
    weight = problem.sampling.weight if unit_weight is None else unit_weight
    law, vector = start.law, np.concatenate(start.parts, axis=None)
    params = start.viewing(vector)
    assert isinstance(law, EMLaw)
    sizes = tuple(part.size for part in params.parts)
    point = Point(
        vector,
        _lowest(type(law), len(params.extra), sizes),
        vector[: sum(sizes[:3])],
        params.logits,
    )
    steps = law.steps(params, problem.data.qtl, weight @ problem.observations)

    with splitting(problem, problem.G * problem.m) as each:
        if law.outcomes:
            steps = WithOutcomes.of(steps, params, problem.extras, each)
        data, chains = each(lambda shard: shard.data), each(lambda shard: shard.chains)
        units = Units(data, chains, problem.patterns, each(lambda shard: weight[shard.units]))
        if isinstance(steps, CompiledSteps) and not isinstance(data, shards.Split):
            trace, converged = steps.climb(units, point, schedule, stop)
        else:
            trace, converged = climb(steps, units, point, schedule, stop)
    return Climb(params, trace.copy(), converged)


def climb(
    steps: Steps, units: Units, point: Point, schedule: Schedule, stop: Floats
) -> tuple[Floats, bool]:
    """Climb to the nearest maximum. Return the log-likelihood trace and whether it converged.

    A step is kept only if it loses nothing, so the trace never falls. Another thread may set
    `stop[0]` to end the climb early.
    """
    data, chains, patterns, unit_weight = units
    trace, plain = np.empty(schedule.max_iter + 1), np.empty(len(point.vector))
    classes = point.logits.membership.shape[1], point.logits.initial.shape[1]
    residual, weight = (shards.new_rows(data, classes) for _ in range(2))
    progress, moved = em.begin(schedule), True

    def e_step(
        data: Regression, chains: Chains, unit_weight: Floats, residual: Floats, weight: Floats
    ) -> tuple[float, Latent]:
        if moved:
            set_residuals(data, point.coef, residual)
        steps.set_log_emissions(data, residual, weight)
        loglik, gradient = forward_backward(weight, chains, latent, unit_weight, weight)
        return dot(loglik, unit_weight), gradient

    while True:
        latent = latent_probabilities(patterns, point.logits)
        results = shards.each(e_step, data, chains, unit_weight, residual, weight)
        logliks, gradients = zip(*results, strict=True)
        trace[progress.iteration] = sum(logliks)

        verdict, progress = em.judge(trace, progress, schedule, stop)
        if verdict == Verdict.OVERSHOT:
            point.vector[:], moved = plain, True
        elif verdict == Verdict.GO_ON:
            gradient = Latent._make(map(sum, zip(*gradients, strict=True)))
            em.update_latent(patterns, point.logits, latent, gradient)
            gained = steps.maximise(data, residual, weight, point.coef, progress.rounding, stop)
            progress = em.after_step(progress, gained)
            moved = em.push_on(point, plain, progress.streak) or gained
        else:
            return trace[: progress.iteration + 1], verdict == Verdict.CONVERGED


@lru_cache
def _lowest(law: type[EMLaw], n_extra: int, sizes: tuple[int, ...]) -> Floats:
    """Return the least value of each entry in the vector. Only the law's own blocks have one."""
    own = [block.constraint is Constraint.POSITIVE for block in law.own_blocks]
    positive = [False] * 6 + own + [False] * n_extra
    return np.repeat(np.where(positive, SMALLEST_SCALE, -np.inf), sizes)
