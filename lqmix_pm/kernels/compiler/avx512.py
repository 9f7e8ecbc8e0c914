"""Instructions that only some processors have. Each use has a portable form beside it."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from .intrinsics import Definition, intrinsic
from .lanes import LANES, VECTOR, WIDE_LANES, WIDTH, Number, call_llvm

_INDEX = ir.IntType(32)
_ALL_LANES = VECTOR(None), ir.IntType(8)(-1)
_USUAL_ROUNDING = _INDEX(4)


def is_present(context: BaseContext) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


def _serves(context: BaseContext, kind: types.Type) -> bool:
    return kind in (LANES, WIDE_LANES) and is_present(context)


@intrinsic
def serves(context: Context, x: Number) -> Definition:
    """Say whether these instructions take such a number. The compiler drops the other branch."""
    return types.boolean(x), lambda target, *_: ir.IntType(1)(_serves(target, x))


def _instruction(name: str, *settings: ir.Value) -> Callable[..., ir.Value]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, given: Sequence[ir.Value]
    ) -> ir.Value:
        def picked(one: ir.Value, other: ir.Value, lanes: range) -> ir.Value:
            return builder.shuffle_vector(one, other, ir.VectorType(_INDEX, len(lanes))([*lanes]))

        def run(first: int) -> ir.Value:
            parts = (picked(each, each, range(first, first + WIDTH)) for each in given)
            return call_llvm(builder, f"llvm.x86.avx512.{name}.pd.512", VECTOR, *parts, *settings)

        if not _serves(context, call.return_type):
            return given[0]
        return run(0) if call.return_type == LANES else picked(run(0), run(WIDTH), range(2 * WIDTH))

    return generate


@intrinsic
def rough_inverse_root(context: Context, x: Number) -> Definition:
    """Return 1 / sqrt(x) to 14 bits."""
    return x(x), _instruction("rsqrt14", *_ALL_LANES)


@intrinsic
def times_two_to(context: Context, x: Number, power: Number) -> Definition:
    return x(x, x), _instruction("mask.scalef", *_ALL_LANES, _USUAL_ROUNDING)
