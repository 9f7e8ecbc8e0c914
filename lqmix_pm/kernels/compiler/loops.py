"""Ranges and indices in a few instructions each. numba writes a hundred for a loop, and LLVM then
spends as long again on removing them."""

import operator

from llvmlite.ir import Value
from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower
from numba.core.typing import Signature

_WORD = cgutils.intp_t


class PlainLoops(Lower):
    def lower_expr(self, result: types.Type, expr: ir.Expr) -> Value:
        is_plain_call = expr.op == "call" and not expr.kws and not expr.vararg
        function = getattr(self.typeof(expr.func.name), "typing_key", 0) if is_plain_call else None
        if function is range and result == types.range_state64_type:
            bounds = [self._cast_var(each, types.int64) for each in expr.args]
            bounds = [_WORD(0)] * (len(bounds) == 1) + bounds + [_WORD(1)]
            return self._record(result, *bounds[:3])
        if function is len and result == types.int64 and self._is_contiguous(expr.args[0]):
            return self._field(expr.args[0], "shape", 0)
        if expr.op in ("pair_first", "pair_second") and result in (types.int64, types.boolean):
            return self._field(expr.value, expr.op.removeprefix("pair_"))
        if expr.op == "getiter" and result == types.range_iter64_type:
            start, stop, step = (self._field(expr.value, f) for f in ("start", "stop", "step"))
            return self._record(result, cgutils.alloca_once_value(self.builder, start), stop, step)
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._record(result, *self._next(expr.value))
        return super().lower_expr(result, expr)

    def lower_binop(self, result: types.Type, expr: ir.Expr, function: object) -> Value:
        if function is operator.pow:  # the one that gains from a search for constant arguments
            return super().lower_binop(result, expr, function)
        typing = self.context.typing_context
        kind, kinds = typing.resolve_value_type(function), self.fndesc.calltypes[expr].args
        call = kind.get_call_type(typing, kinds, {})
        given = list(map(self._cast_var, (expr.lhs, expr.rhs), kinds))
        value = self.context.get_function(kind, call)(self.builder, given)
        return self.context.cast(self.builder, value, call.return_type, result)

    def lower_getitem(
        self, result: types.Type, expr: ir.Expr, array: ir.Var, index: ir.Var, call: Signature
    ) -> Value:
        if not (indices := self._whole_numbers(array, index)):
            return super().lower_getitem(result, expr, array, index, call)
        place, size = self._locate(array, indices)
        if not isinstance(call.return_type, types.Array):
            value = self.builder.load(place)
            return self.context.cast(self.builder, value, call.return_type, result)
        kept = range(len(indices), self.typeof(array.name).ndim)
        view = self._record(
            call.return_type, self._field(array, "meminfo"), None, size,
            self._field(array, "itemsize"), place,
            *(cgutils.pack_array(self.builder, [self._field(array, name, k) for k in kept])
              for name in ("shape", "strides")),
        )  # fmt: skip
        self.incref(call.return_type, view)
        return self.context.cast(self.builder, view, call.return_type, result)

    def lower_setitem(self, array: ir.Var, index: ir.Var, value: ir.Var, call: Signature) -> None:
        indices, kind = self._whole_numbers(array, index), self.typeof(array.name)
        if indices and len(indices) == kind.ndim:
            self.builder.store(self._cast_var(value, kind.dtype), self._locate(array, indices)[0])
        else:
            super().lower_setitem(array, index, value, call)

    def _next(self, iterator: ir.Var) -> tuple[Value, Value]:
        """Return the next number, and whether it is in the range."""
        place, stop, step = (self._field(iterator, name) for name in ("iter", "stop", "step"))
        builder, number = self.builder, self.builder.load(place)
        builder.store(builder.add(number, step, flags=["nsw"]), place)
        rises, is_below, is_above = (
            builder.icmp_signed("<", *pair)
            for pair in ((_WORD(0), step), (number, stop), (stop, number))
        )
        return number, builder.select(rises, is_below, is_above)

    def _is_contiguous(self, array: ir.Var) -> bool:
        kind = self.typeof(array.name)
        is_plain = isinstance(kind, types.Array) and kind.dtype in (types.float64, types.int64)
        return is_plain and kind.layout == "C" and kind.ndim > 0 and kind.aligned

    def _whole_numbers(self, array: ir.Var, index: ir.Var) -> list[tuple[Value, types.Integer]]:
        """Return the entries of an index that we can follow ourselves, or else none."""
        kind, value = self.typeof(index.name), self.loadvar(index.name)
        kinds = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        are_whole = all(isinstance(each, types.Integer) and each.bitwidth == 64 for each in kinds)
        if not (are_whole and self._is_contiguous(array)) or self.context.enable_boundscheck:
            return []
        is_tuple = isinstance(kind, types.BaseTuple)
        values = cgutils.unpack_tuple(self.builder, value) if is_tuple else [value]
        return list(zip(values, kinds, strict=True))

    def _locate(
        self, array: ir.Var, indices: list[tuple[Value, types.Integer]]
    ) -> tuple[Value, Value]:
        """Return where the indexed part begins, and its size."""
        builder, offset, size = self.builder, _WORD(0), _WORD(1)
        for axis in range(self.typeof(array.name).ndim):
            length = self._field(array, "shape", axis)
            offset = builder.mul(offset, length) if axis else offset
            if axis >= len(indices):
                size = builder.mul(size, length)
                continue
            index, kind = indices[axis]
            if kind.signed:
                is_from_end = builder.icmp_signed("<", index, _WORD(0))
                index = builder.select(is_from_end, builder.add(index, length), index)
            offset = builder.add(offset, index) if axis else index
        return builder.gep(self._field(array, "data"), [offset]), size

    def _field(self, record: ir.Var, name: str, *within: int) -> Value:
        model = self.context.data_model_manager[self.typeof(record.name)]
        place = [model.get_field_position(name), *within]
        return self.builder.extract_value(self.loadvar(record.name), place)

    def _record(self, kind: types.Type, *fields: Value | None) -> Value:
        """Return a value with these first fields. The others are zero."""
        record = self.context.get_constant_null(kind)
        for place, field in enumerate(fields):
            record = record if field is None else self.builder.insert_value(record, field, place)
        return record
