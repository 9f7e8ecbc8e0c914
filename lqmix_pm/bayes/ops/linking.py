"""Call a compiled kernel from the code that PyTensor and nutpie compile."""

import hashlib
from pathlib import Path
from typing import Any

import llvmlite.binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.dispatch.basic import numba_njit


def by_symbol(kernel: Any, inputs: list[Any]) -> tuple[Any, str]:
    """Return a function that calls `kernel` on arrays like `inputs`, and a key to cache it by.

    An ordinary call would copy the kernel into each of its callers' callers, to be optimised again
    in every process. A call by symbol leaves it where it is, compiled once. So PyTensor's
    cache holds none of the kernel's code, and the key need only change with its signature.
    """
    wanted = tuple(types.Array(getattr(types, each.dtype), each.ndim, "C") for each in inputs)
    kernel.compile(wanted)
    result = kernel.overloads[wanted].signature.return_type
    identity = f"{kernel.__module__}.{kernel.__name__} {wanted} {result}"
    key = hashlib.sha256(identity.encode() + Path(__file__).read_bytes()).hexdigest()
    symbol = f"lqmix_pm_{key}"
    _publish(kernel, wanted, symbol)  # for a caller that is loaded from the cache

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _publish(kernel, wanted, symbol)  # for one that was pickled to another process
        given, arrays = signature.args[0], cgutils.unpack_tuple(builder, arguments[0])
        strided = [place for place, array in enumerate(given) if array.layout != "C"]
        for place in strided:
            copying = wanted[place](given[place])
            arrays[place] = context.compile_internal(builder, _copy, copying, [arrays[place]])
        calls = context.call_conv
        function = cgutils.get_or_insert_function(
            builder.module, calls.get_function_type(result, wanted), symbol
        )
        status, value = calls.call_function(builder, function, result, wanted, arrays)
        for place in strided:
            context.nrt.decref(builder, wanted[place], arrays[place])
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    call = intrinsic(lambda _, arrays: (result(arrays), generate))

    def all_outputs(*arrays: Any) -> Any:
        return call(arrays)

    def only_output(*arrays: Any) -> Any:
        return call(arrays)[0]

    return numba_njit(only_output if len(result) == 1 else all_outputs), key


def _publish(kernel: Any, wanted: tuple[Any, ...], symbol: str) -> None:
    kernel.compile(wanted)
    compiled = kernel.overloads[wanted]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)


def _copy(array: Any) -> Any:
    return array.copy()
