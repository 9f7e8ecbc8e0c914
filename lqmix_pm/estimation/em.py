"""One run of EM, from one start."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..kernels.em import Point, Schedule, climb
from .params import Params
from .problem import Problem

NEVER_STOP = np.zeros(1)


class Climb(NamedTuple):
    """Where a run ended, on the standard scale."""

    params: Params
    trace: Floats
    converged: bool

    @property
    def loglik(self) -> float:
        value = float(self.trace[-1])
        return value if value == value else -np.inf


def run_em(
    problem: Problem,
    start: Params,
    schedule: Schedule,
    stop: Floats = NEVER_STOP,
    unit_weight: Floats | None = None,
) -> Climb:
    """Climb from `start` towards the nearest maximum of the likelihood."""
    vector, views, first = np.concatenate(start.parts, axis=None), [], 0
    for part in start.parts:
        views.append(vector[first : first + part.size].reshape(part.shape))
        first += part.size
    params = Params.from_parts(views)
    coef = vector[: start.beta.size + start.zeta.size + start.alpha.size]
    point = Point(vector, coef, params.logits, params.sigma)
    weight = problem.sampling.weight if unit_weight is None else unit_weight
    trace, converged = climb(
        problem.data, problem.chains, problem.patterns, weight, point, schedule, stop
    )
    return Climb(params, trace.copy(), converged)
