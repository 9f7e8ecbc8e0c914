"""Run a kernel on each shard of a large panel.

A large panel is split into shards of whole units, and threads work on them. The shards depend only
on the data, so the number of threads never changes a result.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression

T = TypeVar("T")


class Split(NamedTuple):
    """One value for each shard, and the `map` that runs work on them."""

    parts: list[Any]
    map: Callable[..., Iterable[Any]]


def each(work: Callable[..., T], *arguments: object) -> list[T]:
    """Call `work` on each shard's part of the arguments that are a `Split`; once if none is."""
    split = next((argument for argument in arguments if type(argument) is Split), None)
    if split is None:
        return [work(*arguments)]
    count = len(split.parts)
    columns = (value.parts if type(value) is Split else [value] * count for value in arguments)
    return list(split.map(work, *columns))


def new_rows(data: Regression, classes: tuple[int, int]) -> Floats:
    """Return an empty (component, state, observation) array, split as `data` is."""
    parts = each(lambda shard: np.empty((*classes, len(shard.y))), data)
    return cast(Floats, Split(parts, data.map)) if isinstance(data, Split) else parts[0]


def total(work: Callable[..., Floats], *arguments: object) -> Floats:
    """Return the sum of what `each` gives."""
    return reduce(np.add, each(work, *arguments))
