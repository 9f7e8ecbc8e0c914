"""A PyMC model as the two C functions that nutpie calls."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.compiler.pipeline import ForKernels

from .linker import Linker

_DOUBLES = types.CPointer(types.float64)
_c_function = partial(numba.cfunc, pipeline_class=ForKernels)
_FAILED = 3  # nutpie takes any positive status for a divergence, and a negative one as fatal


class Functions:
    """Both read the model's unconstrained values, end to end in the order of `point`."""

    def __init__(self, model: pm.Model, point: dict[str, np.ndarray], names: Sequence[str]) -> None:
        """`names` are the variables to store."""
        self._model, self._kept = model, list[object]()
        by_name = {each.name: each for each in model.value_vars}
        self._leaves = {
            by_name[name]: pt.tensor(name, dtype="float64", shape=value.shape)
            for name, value in point.items()
        }
        self.size = sum(value.size for value in point.values())
        self.logp = self._logp()
        self.shapes, self.expand = self._expand(point, names)
        self.evaluate(np.concatenate([*point.values()], axis=None))  # a kernel may compile only now

    def evaluate(self, point: Floats) -> tuple[int, float, Floats]:
        """Return the status, the log density and its gradient."""
        arrays = np.array(point, np.float64).reshape(self.size), np.empty(self.size), np.empty(1)
        pointers = map(np.ctypeslib.as_ctypes, arrays)
        return self.logp.ctypes(self.size, *pointers, None), arrays[2].item(), arrays[1]

    def _logp(self) -> CFunc:
        leaves, size = list(self._leaves.values()), self.size
        (logp,) = self._on_leaves([self._model.logp()])
        logp = rewrite_graph(logp, include=["canonicalize", "stabilize"], clone=False)
        slopes = pt.grad(logp, leaves, disconnected_inputs="ignore")
        sizes = [math.prod(each.type.shape) for each in leaves]
        run = self._linked(self._rewritten([*slopes, logp]).maker.fgraph, sizes)

        @_c_function(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr))
        def logp_and_gradient(_: int, point: Any, gradient: Any, height: Any, __: Any) -> int:
            if run(point, gradient, height) != 0:
                return _FAILED
            for k in range(size):
                if not math.isfinite(gradient[k]):
                    return _FAILED
            return 0 if math.isfinite(height[0]) else _FAILED

        return logp_and_gradient

    def _expand(
        self, point: dict[str, np.ndarray], names: Sequence[str]
    ) -> tuple[dict[str, tuple[int, ...]], CFunc]:
        values = self._on_leaves(self._model.replace_rvs_by_values([self._model[n] for n in names]))
        shapes = [each.type.shape for each in values]
        if any(None in shape for shape in shapes):
            leaves = list(self._leaves.values())
            found = pm.compile(leaves, values, mode="FAST_COMPILE", on_unused_input="ignore")
            shapes = [each.shape for each in found(*point.values())]
        values = list(map(pt.specify_shape, values, shapes))
        sizes = list(map(math.prod, shapes))
        run = self._linked(self._rewritten(values).maker.fgraph, sizes)

        @_c_function(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
        def expand(_: int, __: int, point: Any, stored: Any, ___: Any) -> int:
            return -run(point, stored, stored)

        return dict(zip(names, shapes, strict=True)), expand

    def _on_leaves(self, outputs: list[TensorVariable]) -> list[TensorVariable]:
        """Give the graph static shapes, and constants in place of a user's containers."""
        shared = [each for each in graph_inputs(outputs) if isinstance(each, SharedVariable)]
        frozen = {each: pt.constant(each.get_value()) for each in shared if hasattr(each, "dtype")}
        leaves = {old: new.astype(old.dtype) for old, new in self._leaves.items()}
        return clone_replace(outputs, leaves | frozen, rebuild_strict=False)

    def _rewritten(self, outputs: list[TensorVariable]) -> Any:
        with self._model:
            leaves = list(self._leaves.values())
            return pm.compile(leaves, outputs, mode="NUMBA", on_unused_input="ignore")

    def _linked(self, graph: FunctionGraph, sizes: list[int]) -> Any:
        """Return a function of three pointers: to the inputs, to outputs of `sizes`, and to one
        more output, if there is one."""

        def generate(
            context: BaseContext, builder: IRBuilder, _: object, pointers: Sequence[Value]
        ) -> Value:
            starts = np.cumsum([0, *sizes[:-1]]).tolist()
            targets = [builder.gep(pointers[1], [cgutils.intp_t(start)]) for start in starts]
            targets = [*targets, pointers[2]][: len(graph.outputs)]
            return Linker(context, builder, self._kept).emit(graph, pointers[0], targets)

        return intrinsic(lambda _, a, b, c: (types.int64(a, b, c), generate))
