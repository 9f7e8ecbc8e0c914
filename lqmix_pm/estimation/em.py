"""One run of EM, from one start."""

from functools import lru_cache

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.em import SMALLEST_SCALE, Point, Schedule, climb
from lqmix_pm.kernels.leaving import Hazard
from lqmix_pm.kernels.leaving_steps import WithLeaving
from lqmix_pm.kernels.shards import in_python
from lqmix_pm.model.blocks import Constraint
from lqmix_pm.model.laws.law import EMLaw
from lqmix_pm.model.params import Params

from .climb import Climb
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
    if law.dropout:
        steps = WithLeaving(steps, _hazard(problem, params))

    with splitting(problem, problem.G * problem.m) as each:
        data, chains = each(lambda shard: shard.data), each(lambda shard: shard.chains)
        weights = each(lambda shard: weight[shard.units])
        trace, converged = (climb if law.compiled else in_python(climb))(
            steps, data, chains, problem.patterns, weights, point, schedule, stop
        )
    return Climb(params, trace.copy(), converged)


def _hazard(problem: Problem, params: Params) -> Hazard:
    design, fate, (coef, by_component, by_state, _) = *problem.extras[2:], params.extra
    assert design is not None and fate is not None
    room = np.empty((problem.G, problem.m, len(fate)))
    return Hazard(design, fate, coef, by_component, by_state, np.abs(design).max(axis=1), room)


@lru_cache
def _lowest(law: type[EMLaw], n_extra: int, sizes: tuple[int, ...]) -> Floats:
    """Return the least value of each entry in the vector. Only the law's own blocks have one."""
    own = [block.constraint is Constraint.POSITIVE for block in law.own_blocks]
    positive = [False] * 6 + own + [False] * n_extra
    return np.repeat(np.where(positive, SMALLEST_SCALE, -np.inf), sizes)
