"""Kernels call each other by address, so that each is compiled once, and only if it is needed.

numba would copy a callee into every caller, and optimise it there again.
"""

import ctypes
import pickle
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.registry import CPUDispatcher
from numba.core.typing import Context, Signature
from numba.core.typing.templates import make_intrinsic_template
from numba.extending import intrinsic

_KERNELS: dict[str, "Kernel"] = {}
_FINDER = "lqmix_pm_kernel_address"
_FAILED, _INTERRUPTED = 0, 1
_RESULTS: dict[object, types.Type] = {None: types.none, float: types.float64}


class Kernel(CPUDispatcher):
    """A function with machine code of its own.

    If it is annotated to return None or a float, that code is not compiled until it runs. Then,
    as under numba's own calls, a whole number that the caller writes out becomes a constant in it.
    """

    def __init__(self, function: Callable[..., object], options: Mapping[str, object]) -> None:
        settings = {**options, "nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=settings)
        _KERNELS[self._name] = self

    @property
    def _name(self) -> str:
        return f"{self.py_func.__module__}.{self.py_func.__qualname__}"

    @cached_property
    def _numba_type_(self) -> types.Type:
        def define(context: Context, *arguments: types.Type) -> tuple[Signature, Callable]:
            result = self._declared_result or self._compiled(arguments).return_type
            return result(types.StarArgTuple.from_types(arguments)), self._write_call

        name, is_late = self.py_func.__name__, self._declared_result is not None
        template = make_intrinsic_template(intrinsic(define), define, name, prefer_literal=is_late)
        return types.Function(template)

    @property
    def _declared_result(self) -> types.Type | None:
        return _RESULTS.get(self.py_func.__annotations__.get("return", ...))

    def _compiled(self, arguments: tuple[types.Type, ...]) -> Signature:
        self.compile(arguments)
        return self.overloads[arguments].signature

    def address(self, arguments: tuple[types.Type, ...]) -> int:
        self.compile(arguments)
        compiled = self.overloads[arguments]
        if self._declared_result not in (None, compiled.signature.return_type):
            raise TypeError(f"{self._name} does not return what its annotation says.")
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def _write_call(
        self, context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence
    ) -> ir.Value:
        arguments, calls = tuple(call.args[0]), context.call_conv
        address = _load_address(context, builder, pickle.dumps((self._name, arguments)))
        pointer = calls.get_function_type(call.return_type, arguments).as_pointer()
        function, given = (
            builder.inttoptr(address, pointer),
            cgutils.unpack_tuple(builder, values[0]),
        )
        status, result = calls.call_function(builder, function, call.return_type, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return result


def _load_address(context: BaseContext, builder: ir.IRBuilder, request: bytes) -> ir.Value:
    """Write the code that asks for an address once in each process: cached code can hold none."""
    module, word = builder.module, cgutils.intp_t
    slot = cgutils.add_global_variable(module, word, "address")
    slot.linkage, slot.initializer = "internal", word(_FAILED)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", builder.load(slot), word(0))):
        kind = ir.FunctionType(word, [cgutils.voidptr_t, word])
        text = context.insert_const_bytes(module, request)
        found = builder.call(
            cgutils.get_or_insert_function(module, kind, _FINDER), [text, word(len(request))]
        )
        for code, error in ((_FAILED, RuntimeError), (_INTERRUPTED, KeyboardInterrupt)):
            with builder.if_then(builder.icmp_unsigned("==", found, word(code))):
                context.call_conv.return_user_exc(builder, error, ("while compiling a kernel",))
        builder.store(found, slot)
    return builder.load(slot)


@ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p, ctypes.c_size_t)
def _address_of(request: int, size: int) -> int:
    try:
        name, arguments = pickle.loads(ctypes.string_at(request, size))
        return _KERNELS[name].address(arguments)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception:  # no exception can cross the compiled caller
        traceback.print_exc()
        return _FAILED


llvmlite.binding.add_symbol(_FINDER, ctypes.cast(_address_of, ctypes.c_void_p).value)
