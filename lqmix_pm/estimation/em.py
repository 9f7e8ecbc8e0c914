"""One run of EM, from one start."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..kernels.em import Point, Schedule, climb
from ..kernels.shards import Split
from .params import Params
from .problem import Problem
from .shards import shards

NEVER_STOP = np.zeros(1)

# The threads that one climb may use: those that no other task is using.
THREADS = ContextVar("threads", default=1)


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
    parts, rest = shards(problem, problem.G * problem.m), (problem.data.qtl, point, schedule, stop)
    if len(parts) == 1:
        trace, converged = climb(problem.data, problem.chains, problem.patterns, weight, *rest)
    else:
        with ThreadPoolExecutor(THREADS.get()) as pool:
            run: Any = pool.map if THREADS.get() > 1 else map
            columns = zip(*((p.data, p.chains, weight[p.units]) for p in parts), strict=True)
            split: list[Any] = [Split(list(column), run) for column in columns]
            trace, converged = climb(split[0], split[1], problem.patterns, split[2], *rest)
    return Climb(params, trace.copy(), converged)
