"""Between values by observation and values by unit."""

from lqmix_pm.data.arrays import Floats, Ints

from .decorators import inlined, loop
from .intrinsics import leave_loops_plain, never_inline
from .lanes import WIDTH, Number, lanes_of, sum_of_first
from .memory import Pointer, get_first, pointer, put_first


@inlined
def lanes_between(values: Pointer, i: int, end: int) -> Number:
    """Return lanes whose sum is that of the values from `i` to `end`."""
    leave_loops_plain()
    total = get_first(values, i, end - i)
    while i + WIDTH < end:
        i += WIDTH
        total += get_first(values, i, end - i)
    return total


@inlined
def sum_between(values: Pointer, i: int, end: int) -> float:
    return sum_of_first(lanes_between(values, i, end), WIDTH)


@inlined
def set_between(target: Pointer, i: int, end: int, value: float) -> None:
    leave_loops_plain()
    put_first(target, i, end - i, lanes_of(value))
    while i + WIDTH < end:
        i += WIDTH
        put_first(target, i, end - i, lanes_of(value))


@loop
def sum_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    for unit in range(len(target)):
        ends = pointer(first, unit)
        target[unit] = sum_between(pointer(values, 0), ends[0], ends[1])


@loop
def set_by_unit(target: Floats, values: Floats, first: Ints) -> None:
    never_inline()
    for unit in range(len(values)):
        ends = pointer(first, unit)
        set_between(pointer(target, 0), ends[0], ends[1], values[unit])
