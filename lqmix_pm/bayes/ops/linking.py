"""Call a compiled kernel from the code that PyTensor and nutpie compile."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import llvmlite.binding
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.tensor import TensorVariable

from ...data.arrays import Floats


def by_symbol(kernel: Dispatcher, inputs: Sequence[TensorVariable]) -> tuple[Dispatcher, str]:
    """Return a function that calls `kernel` on arrays like `inputs`, and a key to cache it by.

    An ordinary call would copy the kernel into each of its callers' callers, to be optimised again
    in every process. A call by symbol leaves it where it is, compiled once. So PyTensor's
    cache holds none of the kernel's code, and the key need only change with its signature.
    """
    wanted = tuple(types.Array(getattr(types, each.dtype), each.ndim, "C") for each in inputs)
    kernel.compile(wanted)
    result = kernel.overloads[wanted].signature.return_type
    identity = f"{kernel.__module__}.{kernel.py_func.__name__} {wanted} {result}"
    key = hashlib.sha256(identity.encode() + Path(__file__).read_bytes()).hexdigest()
    symbol = f"lqmix_pm_{key}"
    _publish(kernel, wanted, symbol)  # for a caller that is loaded from the cache

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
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

    def all_outputs(*arrays: np.ndarray) -> tuple[Floats, ...]:
        return call(arrays)

    def only_output(*arrays: np.ndarray) -> Floats:
        return call(arrays)[0]

    return numba_njit(only_output if len(result) == 1 else all_outputs), key


def _publish(kernel: Dispatcher, wanted: tuple[types.Array, ...], symbol: str) -> None:
    kernel.compile(wanted)
    compiled = kernel.overloads[wanted]
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()
