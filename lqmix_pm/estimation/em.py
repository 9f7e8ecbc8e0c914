"""One run of EM, from one start."""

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
    bounds = [
        SMALLEST_SCALE if b.constraint is Constraint.POSITIVE else -np.inf for b in law.blocks
    ]
    sizes = [part.size for part in params.parts]
    point = Point(vector, np.repeat(bounds, sizes), vector[: sum(sizes[:3])], params.logits)
    steps = law.steps(params, problem.data.qtl, weight @ problem.observations)
    with splitting(problem) as each:
        data, chains = each(lambda shard: shard.data), each(lambda shard: shard.chains)
        weights = each(lambda shard: weight[shard.units])
        trace, converged = (climb if law.compiled else in_python(climb))(
            steps, data, chains, problem.patterns, weights, point, schedule, stop
        )
    return Climb(params, trace.copy(), converged)
