"""Run tasks on a `concurrent.futures` executor or a Dask client, sending the data once."""

import concurrent.futures
import hashlib
import pickle
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.standard.problem import Problem

Task = TypeVar("Task")
Result = TypeVar("Result")
Work = Callable[[Problem, Task, Floats], Result]
Future = concurrent.futures.Future  # Dask's has the same methods


# In a worker's process: the data that it has been sent. A search uses up to four layouts.
_HELD: dict[str, Problem] = {}
_MOST_HELD = 4

# Tasks travel in batches of about this many implied rows, so that each trip is worth its cost.
_BATCH_ROWS = 50_000


class Executor(Protocol):
    """A `concurrent.futures` executor, or a Dask client."""

    @property
    def submit(self) -> Callable[..., Future]: ...


class Remote:
    def __init__(self, executor: Executor) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "executor must be a concurrent.futures executor or a Dask client; got "
                f"{type(executor).__name__}. For threads on this machine, use n_jobs."
            )
        self._executor = executor
        self._on_dask = hasattr(executor, "scatter")
        self._placed: dict[str, Future] = {}
        self._last: tuple[Problem, str, bytes] | None = None

    def run(
        self,
        work: Work[Task, Result],
        problem: Problem,
        tasks: Sequence[Task],
        done: dict[int, Result],
    ) -> Generator[None, None, None]:
        """Yield now and then until every task's result is in `done`."""
        key, packed = self._pack(problem)
        shape = (problem.G, problem.m, problem.data.qtl)
        size = min(max(_BATCH_ROWS // problem.n_rows, 1), 8)

        def submit(first: int, with_data: bool) -> Future:
            batch = pickle.dumps((work, shape, tasks[first : first + size]))
            if self._on_dask:
                return self._executor.submit(_serve, key, self._placed[key], batch, pure=False)
            return self._executor.submit(_serve, key, packed if with_data else None, batch)

        if self._on_dask and key not in self._placed:
            # As a task's result, not scattered: the scheduler can then replace it if a worker dies.
            self._placed[key] = self._executor.submit(bytes, packed, pure=False)
        pending = {submit(first, False): first for first in range(0, len(tasks), size)}
        lacking: list[int] = []
        try:
            while pending:
                # `distributed.wait` would ask the default client, which need not be this one.
                with suppress(TimeoutError):
                    next(iter(pending)).exception(timeout=0.1)
                for future in [future for future in pending if future.done()]:
                    first, results = pending.pop(future), future.result()
                    if results is None:
                        lacking.append(first)
                    else:
                        done.update(enumerate(results, first))
                if lacking and not pending:
                    # An executor cannot address its workers. A batch may reach one that holds
                    # the data already, so only one batch at a time carries it.
                    pending = {submit(first, first == lacking[0]): first for first in lacking}
                    lacking = []
                yield
        finally:
            for future in pending:
                future.cancel()

    def _pack(self, problem: Problem) -> tuple[str, bytes]:
        """Leave out G, m and the quantile, so that cells and quantiles share one copy."""
        if self._last is None or self._last[0] is not problem:
            packed = pickle.dumps(_reshaped(problem, 1, 1, np.zeros(0)))
            self._last = (problem, hashlib.sha256(packed).hexdigest(), packed)
        return self._last[1:]


def _serve(key: str, packed: bytes | None, batch: bytes) -> list[object] | None:
    """Run a batch in a worker. Return None if the worker lacks the data."""
    work, (G, m, qtl), tasks = pickle.loads(batch)
    problem = _HELD.get(key)
    if problem is None:
        if packed is None:
            return None
        problem = pickle.loads(packed)
    # Keep the last shape, with all that has been derived from it, for the batches that follow.
    if (problem.G, problem.m, *problem.data.qtl) != (G, m, *qtl):
        problem = _HELD[key] = _reshaped(problem, G, m, qtl)
    for old in list(_HELD)[:-_MOST_HELD]:
        _HELD.pop(old, None)
    return [work(problem, task, np.zeros(1)) for task in tasks]


def _reshaped(problem: Problem, G: int, m: int, qtl: Floats) -> Problem:
    return replace(
        problem, G=G, m=m, data=problem.data._replace(qtl=qtl), scaling=replace(problem.scaling)
    )
