"""One run of EM, from one start."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..data.arrays import Floats, Patterns
from ..kernels.em import Point, Schedule, climb
from ..kernels.shards import Split
from .params import Params
from .problem import Problem

NEVER_STOP = np.zeros(1)

# The threads that one climb may use: those that no other task is using.
THREADS = ContextVar("threads", default=1)

# Implied rows in a shard: few enough to stay in the cache, and enough to be worth a call.
_SHARD_ROWS = 200_000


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
    if problem.n_rows < 2 * _SHARD_ROWS:
        arrays = (problem.data, problem.chains, problem.patterns, weight)
        trace, converged = climb(*arrays, problem.data.qtl, point, schedule, stop)
    else:
        with ThreadPoolExecutor(THREADS.get()) as pool:
            shards = _shards(problem, weight, pool.map if THREADS.get() > 1 else map)
            trace, converged = climb(*shards, problem.data.qtl, point, schedule, stop)
    return Climb(params, trace.copy(), converged)


def _shards(problem: Problem, weight: Floats, run: Any) -> tuple[Any, Any, Patterns, Any]:
    """Cut the arrays between units into an even number of equal parts, copying no data."""
    data, chains = problem.data, problem.chains
    count = 2 * (problem.n_rows // (2 * _SHARD_ROWS))
    cuts = np.unique(np.searchsorted(chains.first, np.linspace(0, len(data.y), count + 1)))
    parts = []
    for low, high in pairwise(cuts):
        start, end = int(chains.first[low]), int(chains.first[high])
        own_data = data._replace(
            y=data.y[start:end], response=data.response[start:end], start=start
        )
        own_chains = chains._replace(
            first=chains.first[low : high + 1] - start,
            link=chains.link[start:end],
            membership_pattern=chains.membership_pattern[low:high],
            initial_pattern=chains.initial_pattern[low:high],
        )
        parts.append((own_data, own_chains, weight[low:high]))
    split = [Split(list(column), run) for column in zip(*parts, strict=True)]
    return split[0], split[1], problem.patterns, split[2]
