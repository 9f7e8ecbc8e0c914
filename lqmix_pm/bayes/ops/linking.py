"""Call a compiled kernel from the code that PyTensor and nutpie compile."""

import hashlib
import math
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

from lqmix_pm.data.arrays import Floats


class Symbol:
    """A kernel for one signature, under a name.

    An ordinary call would copy the kernel into each of its callers' callers, to be optimised again
    in every process. A call by symbol leaves it where it is, compiled once. So PyTensor's
    cache holds none of the kernel's code, and `key` need only change with its signature.
    """

    def __init__(self, kernel: Dispatcher, wanted: tuple[types.Type, ...]) -> None:
        kernel.compile(wanted)
        self.kernel, self.wanted = kernel, wanted
        self.result = kernel.overloads[wanted].signature.return_type
        identity = f"{kernel.__module__}.{kernel.py_func.__name__} {wanted} {self.result}"
        self.key = hashlib.sha256(identity.encode() + Path(__file__).read_bytes()).hexdigest()
        self._publish()  # for a caller that is loaded from the cache

    def call(
        self, context: BaseContext, builder: IRBuilder, arguments: Sequence[Value],
        spent: Sequence[int] = (),
    ) -> Value:  # fmt: skip
        """Emit a call that passes errors on. It frees the arguments at the places `spent`."""
        calls, name = context.call_conv, self._publish()  # for one pickled to another process
        kind = calls.get_function_type(self.result, self.wanted)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        status, value = calls.call_function(builder, function, self.result, self.wanted, arguments)
        for place in spent:
            context.nrt.decref(builder, self.wanted[place], arguments[place])
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    def _publish(self) -> str:
        self.kernel.compile(self.wanted)
        compiled, name = self.kernel.overloads[self.wanted], f"lqmix_pm_{self.key}"
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(name, address)
        return name


def by_symbol(kernel: Dispatcher, inputs: Sequence[TensorVariable]) -> tuple[Dispatcher, str]:
    """Return a function that calls `kernel` on arrays like `inputs`, and a key to cache it by."""
    wanted = tuple(types.Array(getattr(types, each.dtype), each.ndim, "C") for each in inputs)
    symbol = Symbol(kernel, wanted)

    def generate(
        context: BaseContext, builder: IRBuilder, signature: Signature, arguments: Sequence[Value]
    ) -> Value:
        given, arrays = signature.args[0], cgutils.unpack_tuple(builder, arguments[0])
        strided = [place for place, array in enumerate(given) if array.layout != "C"]
        for place in strided:
            copying = wanted[place](given[place])
            arrays[place] = context.compile_internal(builder, _copy, copying, [arrays[place]])
        return symbol.call(context, builder, arrays, strided)

    call = intrinsic(lambda _, arrays: (symbol.result(arrays), generate))

    def all_outputs(*arrays: np.ndarray) -> tuple[Floats, ...]:
        return call(arrays)

    def only_output(*arrays: np.ndarray) -> Floats:
        return call(arrays)[0]

    return numba_njit(only_output if len(symbol.result) == 1 else all_outputs), symbol.key


def array_at(
    context: BaseContext, builder: IRBuilder, kind: types.Array, first: Value, shape: Sequence[int]
) -> Value:
    """Emit a contiguous array over memory that it does not own."""
    array = context.make_array(kind)(context, builder)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    context.populate_array(
        array, data=builder.bitcast(first, array.data.type), itemsize=size, meminfo=None,
        shape=[cgutils.intp_t(length) for length in shape],
        strides=[cgutils.intp_t(stride) for stride in strides],
    )  # fmt: skip
    return array._getvalue()


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()
