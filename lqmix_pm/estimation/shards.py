"""Cut a large panel between units, copying no data, to spare the cache and the memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ..data.arrays import Chains, Patterns, Regression
from .likelihood import Arrays

T = TypeVar("T")

# Implied rows in a shard: few enough to stay in the cache, and enough to be worth a call.
_SHARD_ROWS = 200_000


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
