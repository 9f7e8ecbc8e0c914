"""Several numbers as one value, so that a loop keeps them in vector registers by construction.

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
WIDE = 2 * WIDTH  # halves a loop's bookkeeping, and runs two chains of products side by side

# A float, or the lanes.
Number = Any

_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
VECTOR = ir.VectorType(_DOUBLE, WIDTH)


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.vector = ir.VectorType(_DOUBLE, width)


LANES, WIDE_LANES = _LanesType(WIDTH), _LanesType(WIDE)


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _repeated(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    empty = ir.VectorType(value.type, width)(None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INDEX, width)(None))


def _lanes_among(*kinds: types.Type) -> _LanesType | None:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _elementwise(write: Callable[..., ir.Value], *kinds: types.Type) -> Definition:
    """Define `write(builder, *values)`, on lanes if any argument is, and else on floats."""
    result = _lanes_among(*kinds) or types.float64

    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        def widened(value: ir.Value, kind: types.Type) -> ir.Value:
            if isinstance(kind, _LanesType):
                return value
            value = context.cast(builder, value, kind, types.float64)
            lanes = _lanes_among(call.return_type, *call.args)
            return _repeated(builder, value, lanes.vector.count) if lanes else value

        return write(builder, *map(widened, values, call.args))

    return result(*kinds), generate


def _define_operator(function: Callable[..., object], write: Callable[..., ir.Value]) -> None:
    type_callable(function)(lambda _: lambda a, b: _lanes_among(a, b))
    generate = _elementwise(write, LANES)[1]
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(generate)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _code))


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _builtin(name: str) -> Callable[[Number], Number]:
    def write(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        lanes = f"v{x.type.count}" if isinstance(x.type, ir.VectorType) else ""
        return call_llvm(builder, f"llvm.{name}.{lanes}f64", x.type, x)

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
        width = getattr(x.type, "count", 0)
        bits = builder.bitcast(x, ir.VectorType(_WORD, width) if width else _WORD)
        for name, constant in steps:
            bits = getattr(builder, name)(
                bits, bits.type([constant] * width if width else constant)
            )
        return builder.bitcast(bits, x.type)

    return intrinsic(lambda context, x: _elementwise(write, x))


@intrinsic
def lanes_of(context: Context, value: Number) -> Definition:
    return LANES(value), _elementwise(lambda _, x: x, LANES)[1]


@intrinsic
def wide_lanes_of(context: Context, value: Number) -> Definition:
    return WIDE_LANES(value), _elementwise(lambda _, x: x, LANES)[1]


@intrinsic
def rough_inverse(context: Context, x: Number) -> Definition:
    """Return 1 / x to seven digits, in single precision, which divides three times as fast."""

    def write(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
        single = ir.VectorType(ir.FloatType(), x.type.count)
        inverse = builder.fdiv(single([1.0] * single.count), builder.fptrunc(x, single))
        return builder.fpext(inverse, x.type)

    return _elementwise(write, x)


@intrinsic
def sum_of_first(context: Context, values: Number, count: types.Integer) -> Definition:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        vector = given[0].type
        kept = builder.select(first_lanes(builder, given[1], vector.count), given[0], vector(None))
        name = f"llvm.vector.reduce.fadd.v{vector.count}f64"
        total = call_llvm(builder, name, _DOUBLE, _DOUBLE(0), kept)
        total.fastmath.add("reassoc")
        return total

    return types.float64(values, types.int64), generate


@intrinsic
def all_below(context: Context, a: Number, b: Number) -> Definition:
    def write(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        is_below = builder.fcmp_ordered("<", a, b)
        bits = builder.bitcast(is_below, ir.IntType(WIDTH if a.type == VECTOR else 1))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return types.boolean(a, b), _elementwise(write, a, b)[1]


def first_lanes(builder: ir.IRBuilder, count: ir.Value, width: int = WIDTH) -> ir.Value:
    places = ir.VectorType(_WORD, width)(list(range(width)))
    return builder.icmp_signed("<", places, _repeated(builder, count, width))
