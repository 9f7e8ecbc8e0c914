"""Lanes in memory. A place counts floats from the start of a contiguous array, or from a pointer.

Nothing here checks a bound. A pointer is good while a variable still holds its array.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic as any_intrinsic

from . import avx512
from .intrinsics import Definition, intrinsic
from .lanes import LANES, WIDE_LANES, WIDTH, Number, call_llvm, first_lanes

# To floats, or to lanes.
Pointer = Any

_WORD, _INDEX = ir.IntType(64), ir.IntType(32)


def _start(
    context: BaseContext, builder: ir.IRBuilder, row: types.Type, value: ir.Value
) -> ir.Value:
    if not isinstance(row, types.Array):
        return value
    if row.layout != "C":
        raise TypeError("Places count from the start of a contiguous array.")
    return context.make_array(row)(context, builder, value).data


def _at_place(
    write: Callable[..., ir.Value | None], result: types.Type, row: types.Type, *others: types.Type
) -> Definition:
    """Define `write(context, builder, address, floats left in the array, *others)`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        address, left = builder.gep(_start(context, builder, row, given[0]), [given[1]]), None
        if write is _within_array:
            left = builder.sub(context.make_array(row)(context, builder, given[0]).nitems, given[1])
        address = builder.bitcast(address, lanes.vector.as_pointer())
        value = write(context, builder, address, left, *given[2:])
        return context.get_dummy_value() if result == types.none else value

    lanes = WIDE_LANES if WIDE_LANES in (result, *others) else LANES
    if row.dtype != types.float64:
        raise TypeError("Lanes come from floats.")
    return result(row, types.int64, *others), generate


def _whole(builder: ir.IRBuilder, address: ir.Value, value: ir.Value | None) -> ir.Value:
    return builder.load(address, align=8) if value is None else builder.store(value, address, 8)


def _masked(
    builder: ir.IRBuilder, address: ir.Value, count: ir.Value, value: ir.Value | None, spare: float
) -> ir.Value:
    vector = address.type.pointee
    where = address, _INDEX(8), first_lanes(builder, count, vector.count)
    kind, others = f"v{vector.count}f64.p0", vector([spare] * vector.count)
    if value is not None:
        return call_llvm(builder, f"llvm.masked.store.{kind}", ir.VoidType(), value, *where)
    return call_llvm(builder, f"llvm.masked.load.{kind}", vector, *where, others)


def _mostly_whole(
    builder: ir.IRBuilder, address: ir.Value, count: ir.Value, value: ir.Value | None, spare: float
) -> ir.Value | None:
    vector, ways = address.type.pointee, []
    is_short = builder.icmp_signed("<", count, _WORD(vector.count))
    with builder.if_else(is_short, likely=False) as (few, enough):
        with few:
            ways.append((_masked(builder, address, count, value, spare), builder.block))
        with enough:
            ways.append((_whole(builder, address, value), builder.block))
    if value is not None:
        return None
    result = builder.phi(vector)
    for way in ways:
        result.add_incoming(*way)
    return result


def _within_array(
    _: BaseContext, builder: ir.IRBuilder, address: ir.Value, left: ir.Value, value: Any = None
) -> ir.Value:
    return _mostly_whole(builder, address, left, value, 1.0)


def _counted(
    context: BaseContext, builder: ir.IRBuilder, address: ir.Value, _: object, count: ir.Value,
    value: Any = None,
) -> ir.Value:  # fmt: skip
    has_free_masks = avx512.is_present(context)
    return (_masked if has_free_masks else _mostly_whole)(builder, address, count, value, 0.0)


def _padded(
    _: BaseContext, builder: ir.IRBuilder, address: ir.Value, __: object, value: Any = None
) -> ir.Value:
    return _whole(builder, address, value)


@intrinsic
def load(context: Context, row: types.Array, at: int) -> Definition:
    """Touch only the lanes within the array. The others read as one."""
    return _at_place(_within_array, LANES, row)


@intrinsic
def store(context: Context, row: types.Array, at: int, value: Number) -> Definition:
    return _at_place(_within_array, types.none, row, LANES)


@intrinsic
def get(context: Context, row: Pointer, at: int) -> Definition:
    """`load`, from a row that is known to hold all the lanes."""
    return _at_place(_padded, LANES, row)


@intrinsic
def put(context: Context, row: Pointer, at: int, value: Number) -> Definition:
    return _at_place(_padded, types.none, row, value)


@intrinsic
def get_first(context: Context, row: Pointer, at: int, count: int) -> Definition:
    """Touch no more than `count` lanes. The others read as zero."""
    return _at_place(_counted, LANES, row, types.int64)


@intrinsic
def get_wide(context: Context, row: Pointer, at: int, count: int) -> Definition:
    """`get_first`, of WIDE lanes."""
    return _at_place(_counted, WIDE_LANES, row, types.int64)


@intrinsic
def get_whole(context: Context, row: Pointer, at: int) -> Definition:
    """`get`, of WIDE lanes."""
    return _at_place(_padded, WIDE_LANES, row)


@intrinsic
def put_first(context: Context, row: Pointer, at: int, count: int, value: Number) -> Definition:
    return _at_place(_counted, types.none, row, types.int64, value)


@intrinsic
def transpose(context: Context, row: Pointer, at: int) -> Definition:
    """Transpose a square of WIDTH by WIDTH floats in place."""

    def write(_: BaseContext, builder: ir.IRBuilder, corner: ir.Value, __: object) -> None:
        places = [builder.gep(corner, [_WORD(k)]) for k in range(WIDTH)]
        lines = [_whole(builder, place, None) for place in places]
        for bit in (1, 2, 4):
            lines = [_swapped(builder, lines, k, bit) for k in range(WIDTH)]
        for line, place in zip(lines, places, strict=True):
            _whole(builder, place, line)

    return _at_place(write, types.none, row)


@intrinsic
def sums_of_lines(context: Context, row: Pointer, at: int) -> Definition:
    """Return the sum of each line of such a square."""

    def write(_: BaseContext, builder: ir.IRBuilder, corner: ir.Value, __: object) -> ir.Value:
        lines = {k: _whole(builder, builder.gep(corner, [_WORD(k)]), None) for k in range(WIDTH)}
        for bit in (1, 2, 4):
            lines = {
                k: builder.fadd(*(_swapped(builder, lines, j, bit) for j in (k, k | bit)))
                for k in range(0, WIDTH, 2 * bit)
            }
        return lines[0]

    return _at_place(write, LANES, row)


def _swapped(builder: ir.IRBuilder, lines: Any, k: int, bit: int) -> ir.Value:
    """Return line `k`, once this bit of each line's number is swapped with the lane's."""
    picks = [(lane & ~bit | k & bit) + WIDTH * bool(lane & bit) for lane in range(WIDTH)]
    order = ir.VectorType(_INDEX, WIDTH)(picks)
    return builder.shuffle_vector(lines[k & ~bit], lines[k | bit], order)


@intrinsic
def pointer(context: Context, row: Pointer, at: int) -> Definition:
    """Return a pointer into floats or integers. It costs far less than a slice, to compile too."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.gep(_start(context, builder, row, given[0]), [given[1]])

    return types.CPointer(row.dtype)(row, types.int64), generate


@intrinsic
def prefetch(context: Context, row: Pointer, at: int) -> Definition:
    """Ask for a place's line of the cache, to read it later."""

    def write(_: BaseContext, builder: ir.IRBuilder, address: ir.Value, __: object) -> None:
        address = builder.bitcast(address, cgutils.voidptr_t)
        reading, second_level, data = _INDEX(0), _INDEX(2), _INDEX(1)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, reading, second_level, data)

    return _at_place(write, types.none, row)


@any_intrinsic(prefer_literal=True)
def numbers(context: Context, floats: Pointer, like: Any) -> Definition:
    """Read floats as numbers `like` a pointer's, or of a width that is written out.

    Lanes must begin at a multiple of WIDTH in an array that a kernel made.
    """
    result = like
    if isinstance(like, types.IntegerLiteral):
        result = types.CPointer(types.float64 if like.literal_value == 1 else LANES)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(given[0], context.get_value_type(result))

    return result(floats, like), generate


@intrinsic
def registers(context: Context, like: Pointer) -> Definition:
    """Return room for four such numbers on the stack, which unrolled loops keep in registers."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.alloca_once(builder, context.get_value_type(like.dtype), size=4)

    return like(like), generate
