"""Cut a large panel between units, copying no data, to spare the cache and the memory."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ..data.arrays import Chains, Floats, Patterns, Regression
from ..kernels.shards import Split
from ..model.law import Arrays
from .problem import Problem

T = TypeVar("T")

# Implied rows in a shard: few enough to stay in the cache, and enough to be worth a call.
_SHARD_ROWS = 200_000

# The threads that one climb may use: those that no other task is using.
THREADS = ContextVar("threads", default=1)


class Shard(NamedTuple):
    data: Regression
    chains: Chains
    patterns: Patterns
    units: slice


def shards(arrays: Arrays, n_classes: int) -> list[Shard]:
    """Return an even number of equal parts, or one if the panel is small."""
    data, chains = arrays.data, arrays.chains
    count = 2 * (n_classes * len(data.y) // (2 * _SHARD_ROWS))
    if count == 0:
        return [Shard(data, chains, arrays.patterns, slice(None))]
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
        parts.append(Shard(own_data, own_chains, arrays.patterns, slice(low, high)))
    return parts


def on_shards(work: Callable[[Shard], T], arrays: Arrays, n_classes: int, threads: int) -> list[T]:
    parts = shards(arrays, n_classes)
    if len(parts) == 1:
        return [work(parts[0])]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, parts))


@contextmanager
def split(problem: Problem, weight: Floats) -> Iterator[tuple[Regression, Chains, Floats]]:
    """Yield the data, chains and unit weights for a driver: whole, or each as a `Split`."""
    parts = shards(problem, problem.G * problem.m)
    if len(parts) == 1:
        yield problem.data, problem.chains, weight
        return
    with ThreadPoolExecutor(THREADS.get()) as pool:
        columns = zip(*((p.data, p.chains, weight[p.units]) for p in parts), strict=True)
        splits = (Split(list(each), pool.map if THREADS.get() > 1 else map) for each in columns)
        yield cast(tuple[Regression, Chains, Floats], tuple(splits))
