"""The Op that leads from the coefficients to each class's quantile."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.kernels.class_quantiles import class_quantiles, class_quantiles_gradient

from .kernel_op import KernelOp, Shape


class ClassQuantiles(KernelOp):
    kernel, gradient_kernel = staticmethod(class_quantiles), staticmethod(class_quantiles_gradient)
    n_parameters = 3

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        beta, zeta, alpha, x, z, w = inputs
        return [pt.shape_padaxis(beta @ x + zeta @ z, 1) + alpha @ w]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(shapes[1][0], shapes[2][0], shapes[3][1])]
