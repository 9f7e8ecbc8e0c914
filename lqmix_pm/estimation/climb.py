"""One climb to the nearest maximum, by the method that suits the error law."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..kernels.em import Schedule
from ..model.params import Params
from .em import run_em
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


def climb_from(
    problem: Problem,
    start: Params,
    schedule: Schedule,
    stop: Floats = NEVER_STOP,
    unit_weight: Floats | None = None,
) -> Climb:
    weight = problem.sampling.weight if unit_weight is None else unit_weight
    return Climb(*run_em(problem, start, schedule, stop, weight))
