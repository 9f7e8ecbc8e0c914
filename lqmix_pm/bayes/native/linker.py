"""Turn a rewritten graph into a C function in well under a second.

PyTensor and nutpie link all nodes into one module, and optimise that anew for every model and in
every process. Here small nodes are unrolled, and each other node is a call to PyTensor's own code
for it, which is cached on disk whatever the data are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.cpython.listobj import ListInstance
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache, numba_njit, numba_typify
from pytensor.tensor import TensorType

from lqmix_pm.bayes.ops.linking import array_at

from .unrolling import Operand, can_unroll, shape_of, unrolled


class _Native(NamedTuple):
    """A value in numba's own form."""

    kind: types.Type
    value: Value


class Linker:
    """Emits a graph's code. It points into what it adds to `kept`, which must outlive it."""

    def __init__(self, context: BaseContext, builder: IRBuilder, kept: list[object]) -> None:
        self._context, self._builder, self._kept = context, builder, kept
        self._known: dict[Variable, np.ndarray | _Native] = {}
        self._owned: list[_Native] = []  # pointers to what the calls return
        self._end = builder.append_basic_block("end")

    def emit(self, graph: FunctionGraph, source: Value, targets: Sequence[Value]) -> Value:
        """Read the inputs end to end from `source`, and write each output to its target.

        Returns a status, which is not zero if a node raised an error.
        """
        context, builder, first = self._context, self._builder, 0
        status = cgutils.alloca_once_value(builder, cgutils.intp_t(1))
        for each in graph.inputs:
            kind, start = _array_type(each), builder.gep(source, [cgutils.intp_t(first)])
            array = array_at(context, builder, kind, start, shape_of(each))
            self._known[each], first = _Native(kind, array), first + int(np.prod(shape_of(each)))
        found: Sequence[np.ndarray | _Native]
        for node in graph.toposort():
            if can_unroll(node, node.inputs):
                found = unrolled(builder, node, list(map(self._entries, node.inputs)))
            else:
                found = self._call(node)
            self._known |= dict(zip(node.outputs, found, strict=True))
        for each, target in zip(graph.outputs, targets, strict=True):
            self._write(self._native(each), target)
        builder.store(cgutils.intp_t(0), status)
        builder.branch(self._end)
        builder.position_at_end(self._end)
        # Unmarked, a function without arrays in its signature loses its frees before numba 0.66.
        builder.module.add_named_metadata("numba_args_may_always_need_nrt", [builder.function])
        for kind, slot in self._owned:
            context.nrt.decref(builder, kind, builder.load(slot))
        return builder.load(status)

    def _call(self, node: Apply) -> list[_Native]:
        context, builder = self._context, self._builder
        function, key = numba_funcify_ensure_cache(node.op, node=node)
        if key is None:  # what PyTensor caches takes its inputs as one tuple, and so must this
            function = _starred(function)
        kinds, values = zip(*map(self._native, node.inputs), strict=True)
        signature = types.Dispatcher(function).get_call_type(context.typing_context, kinds, {})
        compiled, result = function.overloads[signature.args], signature.return_type
        self._kept.append(function)

        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        pointer = context.call_conv.get_function_type(result, signature.args).as_pointer()
        status, value = context.call_conv.call_function(
            builder, builder.inttoptr(cgutils.intp_t(address), pointer), result, signature.args,
            [context.make_tuple(builder, signature.args[0], values)],
        )  # fmt: skip
        with cgutils.if_unlikely(builder, status.is_error):
            builder.branch(self._end)
        with builder.goto_entry_block():  # empty, should an earlier call fail
            slot = cgutils.alloca_once_value(builder, value.type(None))
        builder.store(value, slot)
        self._owned.append(_Native(result, slot))

        if len(node.outputs) == 1:
            return [_Native(result, value)]
        if isinstance(result, types.List):
            items, places = ListInstance(context, builder, result, value), range(len(node.outputs))
            return [_Native(result.dtype, items.getitem(cgutils.intp_t(k))) for k in places]
        return list(map(_Native, result, cgutils.unpack_tuple(builder, value)))

    def _entries(self, variable: Variable) -> Operand:
        if not isinstance(known := self._known.get(variable, variable), _Native):
            return known
        entries = np.empty(shape_of(variable), object)
        for index in np.ndindex(*entries.shape):
            entries[index] = self._read(known, [cgutils.intp_t(k) for k in index])
        return entries

    def _native(self, variable: Variable) -> _Native:
        context, builder = self._context, self._builder
        if isinstance(variable, Constant):
            return self._constant(numba_typify(variable.data))
        if isinstance(known := self._known[variable], _Native):
            return known
        kind = _array_type(variable)
        values = [context.cast(builder, each, types.float64, kind.dtype) for each in known.flat]
        if not isinstance(variable.type, TensorType):
            return _Native(kind.dtype, values[0])
        # Fresh room for each use, since a node may work in place.
        room = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), len(values))
        for k, value in enumerate(values):
            context.pack_value(builder, kind.dtype, value, builder.gep(room, [cgutils.intp_t(k)]))
        return _Native(kind, array_at(context, builder, kind, room, known.shape))

    def _constant(self, data: Any) -> _Native:
        context, builder = self._context, self._builder
        if not isinstance(data, np.ndarray):
            kind = numba.typeof(data)
            return _Native(kind, context.get_constant_generic(builder, kind, data))
        self._kept.append(data := np.array(data, order="C"))
        kind = types.Array(numba.from_dtype(data.dtype), data.ndim, "C")
        first = builder.inttoptr(cgutils.intp_t(data.ctypes.data), cgutils.voidptr_t)
        return _Native(kind, array_at(context, builder, kind, first, data.shape))

    def _read(self, native: _Native, index: Sequence[Value]) -> Value:
        context, builder, (kind, value) = self._context, self._builder, native
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
            kind, value = kind.dtype, context.unpack_value(builder, kind.dtype, pointer)
        return context.cast(builder, value, kind, types.float64)

    def _write(self, native: _Native, target: Value) -> None:
        context, builder, shape = self._context, self._builder, []
        if isinstance(native.kind, types.Array):
            array = context.make_array(native.kind)(context, builder, native.value)
            shape = cgutils.unpack_tuple(builder, array.shape)
        with cgutils.loop_nest(builder, shape, cgutils.intp_t) as index:
            place = cgutils.intp_t(0)
            for k, length in zip(index, shape, strict=True):
                place = builder.add(builder.mul(place, length), k)
            builder.store(self._read(native, index), builder.gep(target, [place]))


def _starred(function: Dispatcher) -> Dispatcher:
    return numba_njit(lambda *inputs: function(*inputs))


def _array_type(variable: Variable) -> types.Array:
    dtype = numba.from_dtype(np.dtype(variable.type.dtype))
    return types.Array(dtype, len(shape_of(variable)), "C")
