"""`np.empty`, `np.zeros`, `min` and `max`, written in place. numba's own are functions, which every
process would compile again for each shape."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils, ir
from numba.core.base import BaseContext
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .intrinsics import Definition

CACHE_LINE = 64  # bytes: every array begins one, as lanes that cross two are slow


def _allocating(zeroed: bool) -> object:
    def define(context: Context, shape: types.Type, dtype: Any = None) -> Definition:
        item = types.float64 if dtype in (None, types.none) else dtype.dtype
        sizes = (
            types.UniTuple(types.int64, len(shape))
            if isinstance(shape, types.BaseTuple)
            else types.int64
        )
        result = types.Array(item, getattr(sizes, "count", 1), "C")
        return result(sizes, dtype or types.Omitted(None)), partial(_allocate, zeroed)

    return intrinsic(define)


def _allocate(
    zeroed: bool, context: BaseContext, builder: IRBuilder, call: Signature, given: Sequence[Value]
) -> Value:
    kind, is_tuple = call.return_type, isinstance(call.args[0], types.BaseTuple)
    shape = cgutils.unpack_tuple(builder, given[0]) if is_tuple else given[:1]
    item = context.get_data_type(kind.dtype)
    strides, is_absurd = [cgutils.intp_t(context.get_abi_sizeof(item))], cgutils.false_bit
    for length in reversed(shape):
        product = builder.umul_with_overflow(strides[0], length)
        strides.insert(0, builder.extract_value(product, 0))
        is_absurd = builder.or_(is_absurd, builder.extract_value(product, 1))
    size = strides.pop(0)
    is_absurd = builder.or_(is_absurd, builder.icmp_signed("<", size, size.type(0)))
    # No system has so much, so the one check for a lack of memory serves for all.
    wanted = builder.select(is_absurd, size.type(2**62), size)
    memory = context.nrt.meminfo_alloc_aligned(builder, wanted, CACHE_LINE)
    data = builder.bitcast(context.nrt.meminfo_data(builder, memory), item.as_pointer())
    if zeroed:
        cgutils.memset(builder, data, size, 0)
    fields = (
        memory, cgutils.get_null_value(context.get_value_type(types.pyobject)),
        builder.udiv(size, strides[-1]), strides[-1], data,
        cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides),
    )  # fmt: skip
    return cgutils.make_anonymous_struct(builder, fields, context.get_value_type(kind))


def _choosing(replaces: Callable[..., object]) -> object:
    def generate(
        context: BaseContext, builder: IRBuilder, call: Signature, given: Sequence[Value]
    ) -> Value:
        compare = context.get_function(replaces, types.boolean(*call.args))
        return builder.select(compare(builder, given[::-1]), *given[::-1])

    def define(context: Context, first: types.Type, second: types.Type) -> Definition:
        kind = context.unify_types(types.unliteral(first), types.unliteral(second))
        return kind(kind, kind), generate

    return intrinsic(define)


# With the numbers of arguments that each takes.
_STAND_INS: dict[object, tuple[object, set[int]]] = {
    np.empty: (_allocating(zeroed=False), {1, 2}),
    np.zeros: (_allocating(zeroed=True), {1, 2}),
    min: (_choosing(operator.lt), {2}),
    max: (_choosing(operator.gt), {2}),
}


@register_pass(mutates_CFG=False, analysis_only=False)
class StandIns(FunctionPass):
    _name = "lqmix_pm_stand_ins"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code, changes = state.func_ir, {}
        for block in code.blocks.values():
            for call in block.find_exprs("call"):
                stand_in, counts = _STAND_INS.get(_global_value(code, call.func), (None, ()))
                if len(call.args) in counts and not call.kws and not call.vararg:
                    changes[call.func.name] = stand_in
        for block in code.blocks.values():
            for each in block.find_insts(ir.Assign):
                if each.target.name in changes:
                    each.value = ir.Global("stand_in", changes[each.target.name], each.loc)
        code._definitions = build_definitions(code.blocks)
        return bool(changes)


def _global_value(code: ir.FunctionIR, name: ir.Var) -> object:
    """Return the global, or its attribute, that a temporary variable stands for; or None."""
    found = guard(get_definition, code, name) if name.is_temp else None
    if isinstance(found, ir.Expr) and found.op == "getattr":
        return getattr(_global_value(code, found.value), found.attr, None)
    return found.value if isinstance(found, ir.Global) else None
