"""Eight numbers as one value, so that a loop keeps them in vector registers by construction.

The compiler vectorises only an innermost loop, and then passes every step through memory.
Arithmetic mixes lanes with plain numbers, and the functions of one value take either.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from .intrinsics import Definition, intrinsic

WIDTH = 8

# A float, or the lanes.
Number = Any

_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    empty = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, WIDTH)(None))


def _elementwise(write: Callable[..., ir.Value], *kinds: types.Type) -> Definition:
    """Define `write(builder, *values)`, on lanes if any argument is, and else on floats."""
    result = _LANES if _LANES in kinds else types.float64

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        def widened(value: ir.Value, kind: types.Type) -> ir.Value:
            if kind == _LANES:
                return value
            value = context.cast(builder, value, kind, types.float64)
            return _repeated(builder, value) if result == _LANES else value

        return write(builder, *map(widened, values, call.args))

    return result(*kinds), generate


def _define_operator(function: Callable[..., object], write: Callable[..., ir.Value]) -> None:
    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    generate = _elementwise(write, _LANES)[1]
    for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *kinds)(generate)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _code))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _builtin(name: str) -> Callable[[Number], Number]:
    def write(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        return _call(builder, f"llvm.{name}.{f'v{WIDTH}' * (x.type == _VECTOR)}f64", x.type, x)

    return intrinsic(lambda context, x: _elementwise(write, x))


absolute, nearest_whole, square_root = map(_builtin, ("fabs", "rint", "sqrt"))


@intrinsic
def if_below(context: Context, a: Number, b: Number, then: Number, otherwise: Number) -> Definition:
    """Return `then` where a < b."""

    def write(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, *values: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", a, b), *values)

    return _elementwise(write, a, b, then, otherwise)


def on_bits(*steps: tuple[str, int]) -> Callable[[Number], Number]:
    """Return a function that does these (instruction, constant) steps on a number's bits."""

    def write(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        is_vector = x.type == _VECTOR
        bits = builder.bitcast(x, ir.VectorType(_WORD, WIDTH) if is_vector else _WORD)
        for name, constant in steps:
            bits = getattr(builder, name)(
                bits, bits.type([constant] * WIDTH if is_vector else constant)
            )
        return builder.bitcast(bits, x.type)

    return intrinsic(lambda context, x: _elementwise(write, x))


@intrinsic
def lanes_of(context: Context, value: Number) -> Definition:
    return _LANES(value), _elementwise(lambda _, x: x, _LANES)[1]


@intrinsic
def sum_of_first(context: Context, values: Number, count: types.Integer) -> Definition:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        kept = builder.select(_first(builder, given[1]), given[0], _VECTOR(None))
        total = _call(builder, f"llvm.vector.reduce.fadd.v{WIDTH}f64", _DOUBLE, _DOUBLE(0), kept)
        total.fastmath.add("reassoc")
        return total

    return types.float64(values, types.int64), generate


def _first(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    places = ir.VectorType(_WORD, WIDTH)(list(range(WIDTH)))
    return builder.icmp_signed("<", places, _repeated(builder, count))


def _access(is_store: bool, array: types.Array, is_padded: bool) -> Definition:
    """Define a read or a write at (row, first place). Only the lanes within the row are touched."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        row = context.make_array(array)(context, builder, given[0])
        place = builder.gep(row.data, [given[1]])
        whole = builder.bitcast(place, _VECTOR.as_pointer())
        if not is_padded:
            # The row's end goes through a copy, whose spare lanes read as one.
            left = builder.sub(row.nitems, given[1])
            is_end = builder.icmp_signed("<", left, _WORD(WIDTH))
            room = cgutils.alloca_once(builder, _VECTOR)
            spare = builder.bitcast(room, place.type)
            whole = builder.select(is_end, room, whole)
        if is_store:
            builder.store(given[2], whole, align=8)
        if not is_padded:
            with cgutils.if_unlikely(builder, is_end):
                if not is_store:
                    builder.store(_VECTOR([1.0] * WIDTH), room)
                ends = (place, spare) if is_store else (spare, place)
                cgutils.raw_memcpy(builder, *ends, left, 8)
        return context.get_dummy_value() if is_store else builder.load(whole, align=8)

    if (array.dtype, array.ndim, array.layout) != (types.float64, 1, "C"):
        raise TypeError("Lanes come from contiguous rows of floats.")
    kinds = (array, types.int64)
    return (types.none(*kinds, _LANES) if is_store else _LANES(*kinds)), generate


@intrinsic
def load(context: Context, row: types.Array, at: types.Integer) -> Definition:
    return _access(False, row, is_padded=False)


@intrinsic
def store(context: Context, row: types.Array, at: types.Integer, value: Number) -> Definition:
    return _access(True, row, is_padded=False)


@intrinsic
def get(context: Context, row: types.Array, at: types.Integer) -> Definition:
    """`load`, from a row that is known to hold all the lanes."""
    return _access(False, row, is_padded=True)


@intrinsic
def put(context: Context, row: types.Array, at: types.Integer, value: Number) -> Definition:
    return _access(True, row, is_padded=True)
