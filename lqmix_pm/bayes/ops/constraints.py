"""The Ops behind the transforms. Each returns the constrained values and the log-Jacobian."""

import pytensor.tensor as pt
from pymc.distributions.transforms import simplex
from pytensor.tensor import TensorVariable

from lqmix_pm.kernels.constraints import (
    to_ascending,
    to_ascending_gradient,
    to_simplex,
    to_simplex_gradient,
)

from .kernel_op import KernelOp, Shape


class ToSimplex(KernelOp):
    kernel, gradient_kernel = staticmethod(to_simplex), staticmethod(to_simplex_gradient)

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        return [simplex.backward(*inputs), simplex.log_jac_det(*inputs)]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        ((rows, free),) = shapes
        return [(rows, None if free is None else free + 1), (rows,)]


class ToAscending(KernelOp):
    kernel, gradient_kernel = staticmethod(to_ascending), staticmethod(to_ascending_gradient)

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        (free,) = inputs
        gaps = free[1:, 0]
        values = free[1:, 0].set(free[0, 0] + pt.cumsum(pt.softplus(gaps)))
        return [values, -pt.softplus(-gaps).sum(keepdims=True)]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0], (1,)]
