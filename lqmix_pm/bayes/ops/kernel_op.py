"""One node of a graph that runs a compiled kernel.

Each node costs an allocation in every step of NUTS and a third of a second of compilation, so a
kernel pays wherever it replaces many small nodes.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.stack import gradient_hook

from .linking import by_symbol

Kernel = Callable[..., tuple[Floats, ...]]
# A length is a number, symbolic, or unknown.
Shape = tuple[int | TensorVariable | None, ...]


@gradient_hook
class KernelOp(Op):
    """A subclass names its `kernel`, and says what it computes in `plain` and `shapes`."""

    __props__: tuple[str, ...] = ()
    kernel: Kernel  # maps contiguous arrays, which it leaves unchanged, to a tuple of new ones
    gradient_kernel: (
        Kernel  # maps the inputs and the outputs' gradients to the parameters' gradient
    )
    n_parameters = 1  # the first inputs; the others are data, whose gradient is seldom wanted

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        """Return the outputs as an ordinary graph, for JAX and for second derivatives."""
        raise NotImplementedError

    def shapes(self, *shapes: Shape) -> list[Shape]:
        """Return the outputs' shapes from the inputs'. A length may be unknown, as None."""
        raise NotImplementedError

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        shapes = self.shapes(*(tensor.type.shape for tensor in tensors))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray | None]]
    ) -> None:
        # One layout of arrays, so that one compiled kernel serves every caller.
        values = self.kernel(*(np.require(array, requirements=("C", "W")) for array in inputs))
        for output, value in zip(outputs, values, strict=True):
            output[0] = value

    def infer_shape(self, *arguments: FunctionGraph | Apply | Sequence[Shape]) -> list[Shape]:
        return self.shapes(*arguments[-1])

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        filled = [
            pt.zeros_like(output) if is_absent(cotangent) else cotangent.astype("float64")
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        gradients = list(Gradient(self, len(inputs))(*inputs, *filled, return_list=True))
        if len(inputs) > self.n_parameters:
            gradients += plain_pullback(self, inputs, cotangents)[self.n_parameters :]
        return gradients


class Gradient(KernelOp):
    """The gradient of another kernel's Op."""

    __props__ = ("of", "n_inputs")

    def __init__(self, of: KernelOp, n_inputs: int) -> None:
        self.of, self.n_inputs = of, n_inputs

    @property
    def kernel(self) -> Kernel:  # type: ignore[override]
        return self.of.gradient_kernel

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        gradients = plain_pullback(self.of, inputs[: self.n_inputs], inputs[self.n_inputs :])
        return gradients[: self.of.n_parameters]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return list(shapes[: self.of.n_parameters])

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        return plain_pullback(self, inputs, cotangents)


def is_absent(cotangent: Variable) -> bool:
    return isinstance(cotangent.type, DisconnectedType)


def plain_pullback(
    op: KernelOp, inputs: Sequence[TensorVariable], cotangents: Sequence[Variable]
) -> list[TensorVariable]:
    """Return the gradient in each real input, through the plain graph."""
    leaves = [pt.identity(value) for value in inputs if value.dtype == "float64"]
    outputs = zip(op.plain(*leaves, *inputs[len(leaves) :]), cotangents, strict=True)
    known = {output: cotangent for output, cotangent in outputs if not is_absent(cotangent)}
    return list(grad(None, leaves, known_grads=known, disconnected_inputs="ignore"))


@register_funcify_and_cache_key(KernelOp)
def _for_numba(op: KernelOp, node: Apply, **_: object) -> tuple[Dispatcher, str]:
    return by_symbol(cast(Dispatcher, op.kernel), node.inputs)


@node_rewriter([KernelOp])
def _for_jax(_: FunctionGraph, node: Apply) -> list[TensorVariable]:
    outputs = zip(node.outputs, node.op.plain(*node.inputs), strict=True)
    return [old.type.filter_variable(new) for old, new in outputs]


if "lqmix_pm_plain_graph" not in optdb:
    optdb.register("lqmix_pm_plain_graph", in2out(_for_jax), "jax", position=0.05)
