"""Cut a large panel between units, copying no data, to spare the cache and the memory."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.shards import Split
from lqmix_pm.model.arrays import Arrays, Shard
from lqmix_pm.progress import counted

T = TypeVar("T")

# Implied rows in a shard: few enough to stay in the cache, and enough to be worth a call.
_SHARD_ROWS = 200_000

# The threads that one climb may use: those that no other task is using.
THREADS = ContextVar("threads", default=1)


def shards(arrays: Arrays, n_classes: int, is_slow: bool = False) -> list[Shard]:
    """Return an even number of equal parts, or one if the panel is small and its work is cheap."""
    data, chains = arrays.data, arrays.chains
    count = 2 * max(n_classes * len(data.y) // (2 * _SHARD_ROWS), is_slow)
    if count == 0:
        return [Shard.whole(arrays)]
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
        shared, extras = (arrays.patterns, arrays.errors), arrays.extras.take(slice(start, end))
        parts.append(Shard(own_data, own_chains, *shared, extras, slice(low, high)))
    return parts


@contextmanager
def sharing(threads: int) -> Iterator[Callable[..., Iterable[Any]]]:
    """Yield a `map` in which the caller works too: waking a thread can take as long as a task."""
    if threads == 1:
        yield map
        return

    def run(work: Callable[..., T], *columns: Iterable[object]) -> list[T]:
        tasks, done = iter(list(enumerate(zip(*columns, strict=True)))), {}

        def serve() -> None:
            try:
                for index, arguments in tasks:
                    done[index] = work(*arguments)
            finally:  # after an error or Ctrl-C, leave the others nothing to begin
                list(tasks)

        helpers = [pool.submit(serve) for _ in range(threads - 1)]
        serve()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [done[index] for index in range(len(done))]

    with ThreadPoolExecutor(threads - 1) as pool:
        yield run


def on_shards(work: Callable[[Shard], T], arrays: Arrays, n_classes: int, threads: int) -> list[T]:
    parts = shards(arrays, n_classes)
    with sharing(min(threads, len(parts))) as run:
        return list(run(work, counted(parts, "parts")))


class Each(Protocol):
    def __call__(self, work: Callable[[Shard], T], /) -> T: ...


@contextmanager
def splitting(problem: Problem, n_classes: int, is_slow: bool = False) -> Iterator[Each]:
    """Yield a function that applies work to each shard, and gives what a driver takes: the one
    result of a small panel, or a `Split` of them. A row with several arrays counts as several
    classes.
    """
    parts = shards(problem, n_classes, is_slow)
    if len(parts) == 1:
        yield lambda work: work(parts[0])
        return
    with sharing(min(THREADS.get(), len(parts))) as run:
        yield cast(Each, lambda work: Split(list(run(work, parts)), run))


def unsplit(value: T) -> list[T]:
    """Return each shard's part of what `splitting` gave."""
    return value.parts if isinstance(value, Split) else [value]
