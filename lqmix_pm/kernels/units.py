"""Between values by observation and values by unit. Series are short, so loops stay plain."""

import numpy as np

from ..data.arrays import Floats, Ints
from .jit import loop
from .vectors import leave_loops_plain, never_inline


@loop
def sum_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    leave_loops_plain()
    for unit in range(len(target)):
        total = 0.0
        for i in range(np.uint64(first[unit]), np.uint64(first[unit + 1])):
            total += values[i]
        target[unit] = total


@loop
def set_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    leave_loops_plain()
    for unit in range(len(values)):
        value = values[unit]
        for i in range(np.uint64(first[unit]), np.uint64(first[unit + 1])):
            target[i] = value
