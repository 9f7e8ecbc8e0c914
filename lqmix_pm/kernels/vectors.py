"""Small dense algebra. Plain loops compile far faster than numba's NumPy, and call no BLAS."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ..data.arrays import Floats
from .jit import loop

# A call's signature, and what writes its code.
_Definition = tuple[
    Signature, Callable[[BaseContext, IRBuilder, Signature, Sequence[Value]], Value]
]
_intrinsic: Callable[[Callable[..., _Definition]], Callable[..., Value]] = intrinsic


def _marking(*attributes: str) -> _Definition:
    """Return a call's signature and code, which only give the calling function LLVM attributes."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.none(), generate


@_intrinsic
def never_inline(context: Context) -> _Definition:
    """Keep the calling function out of line: a copy at each use costs a third more compile time."""
    return _marking("noinline")


@_intrinsic
def leave_loops_plain(context: Context) -> _Definition:
    """Leave the loops of an `inlined` function for its callers to unroll, who know their lengths.

    The compiler would otherwise tune them for any length first, and never touch them again.
    """
    return _marking("optsize", "minsize")


@_intrinsic
def registers(context: Context) -> _Definition:
    """Return room for four numbers on the stack, which unrolled loops then keep in registers."""

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=4)

    return types.CPointer(types.float64)(), generate


@loop
def fill(target: Floats, value: float) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] = value


@loop
def copy(target: Floats, source: Floats) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] = source[i]


@loop
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] += factor * source[i]


@loop
def dot(left: Floats, right: Floats) -> float:
    never_inline()
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@loop
def softmax(row: Floats) -> tuple[float, float]:
    """Turn logits into probabilities. Their exponentials summed to exp(`largest`) * `total`."""
    largest, total = -np.inf, 0.0
    for c in range(len(row)):
        largest = max(largest, row[c])
    for c in range(len(row)):
        row[c] = math.exp(row[c] - largest)
        total += row[c]
    for c in range(len(row)):
        row[c] /= total
    return largest, total


@loop
def solve(matrix: Floats, right: Floats) -> bool:
    """Overwrite `right` (n, k) with `matrix`⁻¹ `right`, destroying `matrix`. False if singular."""
    never_inline()
    n = len(matrix)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if not abs(pivot) > 1e-200:
            return False
        for table in (matrix, right):
            for j in range(table.shape[1]):
                value = table[best, j] / pivot
                table[best, j] = table[k, j]
                table[k, j] = value
        for i in range(n):
            factor = matrix[i, k]
            if i != k and factor != 0.0:
                add_scaled(matrix[i], -factor, matrix[k])
                add_scaled(right[i], -factor, right[k])
    return True


@_intrinsic
def float_from_bits(context: Context, bits: types.Integer) -> _Definition:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@_intrinsic
def bits_of_float(context: Context, value: types.Float) -> _Definition:
    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


_TAYLOR = 1.0 / np.cumprod([1.0, *range(1, 13)])[::-1]


@loop
def exp_difference(target: Floats, value: Floats, shift: Floats) -> None:
    """Set `target` to exp(`value` - `shift`) for `value` <= `shift`, to 13 digits.

    The C library's exp does not vectorise, and would take a third of an EM iteration. Results
    under exp(-300) become zero, which keeps slow subnormal numbers out of later products.
    """
    for i in range(len(target)):
        x = value[i] - shift[i]
        in_range = x > -300.0
        x = x if in_range else -300.0
        twos = np.int32(x * 1.4426950408889634 - 0.5)
        rest = x - twos * 0.6931471805599453
        # Even and odd powers apart: two short chains of products run side by side.
        square, even, odd = rest * rest, _TAYLOR[0], _TAYLOR[1]
        for k in range(2, 12, 2):
            even, odd = even * square + _TAYLOR[k], odd * square + _TAYLOR[k + 1]
        series = (even * square + _TAYLOR[12]) + odd * rest
        power = float_from_bits((np.int64(twos) + 1023) << 52)
        target[i] = series * power if in_range else 0.0
