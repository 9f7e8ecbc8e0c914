"""Nodes on a few numbers, written out as straight-line code.

A variable is then an array of LLVM values. Priors and transforms are dozens of such nodes, and
numba would take a fraction of a second to compile each.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from llvmlite.ir import Constant as Literal
from llvmlite.ir import IRBuilder, Value
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.scalar.basic import Composite, ScalarOp
from pytensor.tensor.elemwise import CAReduce, Elemwise

from .scalars import DOUBLE, ZERO, Emit, emitter

_MOST_ENTRIES = 128

Operand: TypeAlias = np.ndarray | Constant

# Ops that are linear in so many leading inputs, by the names of their classes.
_LINEAR: dict[str, int | None] = {
    **dict.fromkeys(["DimShuffle", "Reshape", "SpecifyShape", "Split", "Alloc", "DeepCopyOp"], 1),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "ExtractDiag"], 1),
    **dict.fromkeys(["ScalarFromTensor", "TensorFromScalar"], 1),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], 2),
    **dict.fromkeys(["Join", "MakeVector"], None),
}


def shape_of(variable: Variable) -> tuple[int, ...]:
    return getattr(variable.type, "shape", ())


def _is_small(variable: Variable) -> bool:
    shape = shape_of(variable)
    is_number = hasattr(variable.type, "dtype") and "complex" not in variable.type.dtype
    return is_number and None not in shape and 0 < math.prod(shape) <= _MOST_ENTRIES


def can_unroll(node: Apply, inputs: Sequence[Variable]) -> bool:
    """`inputs` are the node's own, or within an inner graph those that they stand for."""
    varying = [each for each in inputs if not isinstance(each, Constant)]
    if not all(map(_is_small, [*varying, *node.outputs])):
        return False
    if (inner := _inner_graph(node)) is not None:
        outer = dict(zip(inner.inputs, inputs, strict=True))
        return all(can_unroll(n, [outer.get(x, x) for x in n.inputs]) for n in inner.toposort())
    if (name := type(node.op).__name__) in _LINEAR:
        return all(isinstance(each, Constant) for each in inputs[_LINEAR[name] or len(inputs) :])
    return name == "Dot" or _emitter(node) is not None


def unrolled(builder: IRBuilder, node: Apply, inputs: Sequence[Operand]) -> list[np.ndarray]:
    """Return the outputs of a node that `can_unroll`."""
    if type(node.op).__name__ in _LINEAR:
        return _linear(builder, node, inputs)
    if (inner := _inner_graph(node)) is not None:
        known = dict(zip(inner.inputs, inputs, strict=True))
        for each in inner.toposort():
            found = unrolled(builder, each, [known.get(x, x) for x in each.inputs])
            known |= dict(zip(each.outputs, found, strict=True))
        return [
            np.broadcast_to(_entries(known.get(each, each)), shape_of(output))
            if isinstance(node.op, Elemwise)
            else _entries(known.get(each, each))
            for each, output in zip(inner.outputs, node.outputs, strict=True)
        ]
    given = list(map(_entries, inputs))
    if (emit := _emitter(node)) is None:
        return [_product(builder, *given)]
    if isinstance(node.op, CAReduce):
        pairwise = np.frompyfunc(partial(emit, builder), 2, 1, identity=None)
        return [np.asarray(pairwise.reduce(given[0], axis=node.op.axis))]
    return [np.asarray(np.frompyfunc(partial(emit, builder), len(given), 1)(*given))]


def _inner_graph(node: Apply) -> FunctionGraph | None:
    op = node.op.scalar_op if isinstance(node.op, Elemwise) else node.op
    return op.fgraph if isinstance(op, Composite | OpFromGraph) else None


def _emitter(node: Apply) -> Emit | None:
    if not isinstance(node.op, Elemwise | CAReduce | ScalarOp) or len(node.outputs) > 1:
        return None
    dtypes = [each.type.dtype for each in node.inputs]
    return emitter(getattr(node.op, "scalar_op", node.op), dtypes, node.outputs[0].type.dtype)


def _literals(data: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(lambda number: DOUBLE(float(number)), 1, 1)(data))


def _entries(operand: Operand) -> np.ndarray:
    return _literals(operand.data) if isinstance(operand, Constant) else operand


def _linear(builder: IRBuilder, node: Apply, inputs: Sequence[Operand]) -> list[np.ndarray]:
    """Learn where each entry goes from the Op itself, by giving it one 1 among zeros."""
    data = {
        place: _entries(each)
        for place, each in enumerate(inputs)
        if not isinstance(each, Constant) or getattr(each.type, "dtype", "").startswith("float")
    }

    def perform(at: int = -1, entry: int = 0) -> list[np.ndarray]:
        arrays: list[Any] = [
            np.zeros(data[place].shape, each.type.dtype) if place in data else inputs[place].data
            for place, each in enumerate(node.inputs)
        ]
        if at >= 0:
            arrays[at].flat[entry] = 1
        storage: list[list] = [[None] for _ in node.outputs]
        node.op.perform(node, arrays, storage)
        return [np.array(cell[0], np.float64) for cell in storage]

    bases = perform()
    outputs = list(map(_literals, bases))
    for place, values in data.items():
        for entry, value in enumerate(values.flat):
            for output, base, moved in zip(outputs, bases, perform(place, entry), strict=True):
                for k in np.flatnonzero(moved != base):
                    factor = DOUBLE(float(moved.flat[k] - base.flat[k]))
                    output.flat[k] = _add_product(builder, output.flat[k], factor, value)
    return outputs


def _product(builder: IRBuilder, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    total = np.full(left.shape[:-1] + right.shape[1:], ZERO)
    add = np.frompyfunc(partial(_add_product, builder), 3, 1)
    for column, row in zip(np.moveaxis(left, -1, 0), right, strict=True):
        total = add(total, np.expand_dims(column, -1) if right.ndim == 2 else column, row)
    return np.asarray(total)


def _add_product(builder: IRBuilder, total: Value, x: Value, y: Value) -> Value:
    if _equals(x, 0) or _equals(y, 0):
        return total
    term = y if _equals(x, 1) else builder.fmul(x, y)
    return term if _equals(total, 0) else builder.fadd(total, term)


def _equals(value: Value, number: float) -> bool:
    return isinstance(value, Literal) and value.constant == number
