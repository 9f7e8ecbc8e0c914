"""One run of EM, from one start."""

from functools import lru_cache

import numpy as np

from ..data.arrays import Floats
from ..kernels.em import SMALLEST_SCALE, Point, Schedule, climb
from ..kernels.shards import in_python
from ..model.blocks import Constraint
from ..model.law import EMLaw
from ..model.params import Params
from .climb import Climb
from .problem import Problem
from .shards import splitting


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
    point = Point(vector, _lowest(type(law), sizes), vector[: sum(sizes[:3])], params.logits)
    steps = law.steps(params, problem.data.qtl, weight @ problem.observations)
    with splitting(problem) as each:
        data, chains = each(lambda shard: shard.data), each(lambda shard: shard.chains)
        weights = each(lambda shard: weight[shard.units])
        trace, converged = (climb if law.compiled else in_python(climb))(
            steps, data, chains, problem.patterns, weights, point, schedule, stop
        )
    return Climb(params, trace.copy(), converged)


@lru_cache
def _lowest(law: type[EMLaw], sizes: tuple[int, ...]) -> Floats:
    """Return the least value of each entry in the vector. Only the law's own blocks have one."""
    own = [block.constraint is Constraint.POSITIVE for block in law.own_blocks]
    positive = [False] * (len(sizes) - len(own)) + own
    return np.repeat(np.where(positive, SMALLEST_SCALE, -np.inf), sizes)
