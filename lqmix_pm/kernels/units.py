"""Between values by observation and values by unit."""

from ..data.arrays import Floats, Ints
from .intrinsics import never_inline
from .jit import loop
from .lanes import WIDTH, lanes_of, load, store, sum_of_first


@loop
def sum_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    for unit in range(len(target)):
        total = 0.0
        for i in range(first[unit], first[unit + 1], WIDTH):
            total += sum_of_first(load(values, i), first[unit + 1] - i)
        target[unit] = total


@loop
def set_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    for unit in range(len(values)):
        for i in range(first[unit], first[unit + 1], WIDTH):
            store(target, i, lanes_of(values[unit]))  # the next unit overwrites any excess
