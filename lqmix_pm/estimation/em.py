"""One run of EM, from one start."""

import numpy as np

from ..data.arrays import Floats
from ..kernels.em import SMALLEST_SCALE, Point, Schedule, climb
from ..kernels.shards import in_python
from ..model.blocks import Constraint
from ..model.law import EMLaw
from ..model.params import Params
from .problem import Problem
from .shards import split


def run_em(
    problem: Problem, start: Params, schedule: Schedule, stop: Floats, weight: Floats
) -> tuple[Params, Floats, bool]:
    """Return where EM ends, the trace of the log-likelihood, and whether it converged."""
    law, (vector, params) = start.law, start.packed()
    assert isinstance(law, EMLaw)
    bounds = [
        SMALLEST_SCALE if b.constraint is Constraint.POSITIVE else -np.inf for b in law.blocks
    ]
    sizes = [part.size for part in params.parts]
    point = Point(vector, np.repeat(bounds, sizes), vector[: sum(sizes[:3])], params.logits)
    steps = law.steps(params, problem.data.qtl, weight @ problem.observations)
    with split(problem, weight) as (data, chains, weights):
        trace, converged = (climb if law.compiled else in_python(climb))(
            steps, data, chains, problem.patterns, weights, point, schedule, stop
        )
    return params, trace.copy(), converged
