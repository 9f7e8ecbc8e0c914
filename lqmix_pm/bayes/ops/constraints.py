"""The Ops behind the transforms. Each returns the constrained values and the log-Jacobian."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.transforms import simplex

from ...kernels.constraints import (
    to_ascending,
    to_ascending_gradient,
    to_simplex,
    to_simplex_gradient,
)
from .kernel_op import KernelOp


class ToSimplex(KernelOp):
    kernel, gradient_kernel = staticmethod(to_simplex), staticmethod(to_simplex_gradient)

    def plain(self, *inputs: Any) -> list[Any]:
        return [simplex.backward(*inputs), simplex.log_jac_det(*inputs)]

    def shapes(self, *shapes: Any) -> list[Any]:
        ((rows, free),) = shapes
        return [(rows, None if free is None else free + 1), (rows,)]


class ToAscending(KernelOp):
    kernel, gradient_kernel = staticmethod(to_ascending), staticmethod(to_ascending_gradient)

    def plain(self, *inputs: Any) -> list[Any]:
        (free,) = inputs
        gaps = free[1:, 0]
        values = free[1:, 0].set(free[0, 0] + pt.cumsum(pt.softplus(gaps)))
        return [values, -pt.softplus(-gaps).sum(keepdims=True)]

    def shapes(self, *shapes: Any) -> list[Any]:
        return [shapes[0], (1,)]
