"""Run independent tasks on threads or on a user's executor, with progress and Ctrl-C."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from numbers import Integral

import numpy as np

from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.progress import counting

from .cores import usable_cores
from .remote import Executor, Remote, Result, Task, Work
from .shards import THREADS

# One task on a smaller implied design ends so soon that Ctrl-C can wait for it.
_BRIEF = 100_000


class Workers:
    """Maps `work(problem, task, stop)` over tasks. Work ends early once `stop[0]` is set."""

    def __init__(self, n_jobs: int | None = None, executor: Executor | None = None) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(
                f"n_jobs must be a number of threads, or None for all; got {n_jobs!r}."
            )
        if n_jobs is None or int(n_jobs) < 0:
            n_jobs = max(usable_cores() + 1 + int(n_jobs or -1), 1)
        self.n_jobs = int(n_jobs)
        self._remote = None if executor is None else Remote(executor)
        self._advance: Callable[[int], object] = lambda count: None

    @contextmanager
    def progress(self, title: str, total: int | None, unit: str) -> Iterator[None]:
        """Count the tasks that finish in this block."""
        outer = self._advance
        with counting(title, total, unit) as self._advance:
            try:
                yield
            finally:
                self._advance = outer

    def here(self, work: Work[None, Result], problem: Problem) -> Result:
        """Run one task on this machine, on all its threads."""
        return Workers(self.n_jobs).map(work, problem, [None])[0]

    def map(
        self, work: Work[Task, Result], problem: Problem, tasks: Sequence[Task], count: bool = True
    ) -> list[Result]:
        done: dict[int, Result] = {}
        self.run(work, problem, tasks, done, count)
        return [done[index] for index in range(len(tasks))]

    def run(
        self,
        work: Work[Task, Result],
        problem: Problem,
        tasks: Sequence[Task],
        done: dict[int, Result],
        count: bool = True,
    ) -> None:
        """Put results in `done` by the task's position, so that an interruption loses none."""
        is_brief = len(tasks) <= 1 and problem.n_rows * len(problem.data.design) < _BRIEF
        if is_brief and self._remote is None:
            context = copy_context()
            context.run(THREADS.set, self.n_jobs)
            done.update((0, context.run(work, problem, task, np.zeros(1))) for task in tasks)
            self._advance(len(tasks) * count)
            return
        if self._remote is None:
            waiting = _on_threads(work, problem, tasks, done, self.n_jobs)
        else:
            waiting = self._remote.run(work, problem, tasks, done)
        shown = 0
        try:
            for _ in waiting:
                finished = len(done)
                self._advance((finished - shown) * count)
                shown = finished
        finally:
            waiting.close()


def _on_threads(
    work: Work[Task, Result],
    problem: Problem,
    tasks: Sequence[Task],
    done: dict[int, Result],
    n: int,
) -> Generator[None, None, None]:
    """Yield now and then until all tasks are done. The caller stays free to hear Ctrl-C."""
    # Threads take tasks from one iterator: a future for each would cost as much as a small task.
    queue, stop, errors = iter(range(len(tasks))), np.zeros(1), []

    def serve() -> None:
        THREADS.set(max(n // len(tasks), 1))
        try:
            for index in queue:
                result = work(problem, tasks[index], stop)
                if stop[0]:
                    return
                done[index] = result
        except Exception as error:
            errors.append(error)
            stop[0] = 1.0

    threads = [threading.Thread(target=serve, daemon=True) for _ in range(min(n, len(tasks)))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)
                yield
        yield
    finally:
        stop[0] = 1.0
    if errors:
        raise errors[0]
