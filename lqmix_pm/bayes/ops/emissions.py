"""The Ops that lead from the coefficients to the log emissions."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ...kernels.emissions import (
    class_quantiles,
    class_quantiles_gradient,
    log_density,
    log_density_gradient,
)
from ..graph import ald_logpdf
from .kernel_op import KernelOp, Shape


class ClassQuantiles(KernelOp):
    kernel, gradient_kernel = staticmethod(class_quantiles), staticmethod(class_quantiles_gradient)
    n_parameters = 3

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        beta, zeta, alpha, x, z, w = inputs
        return [pt.shape_padaxis(beta @ x + zeta @ z, 1) + alpha @ w]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [(shapes[1][0], shapes[2][0], shapes[3][1])]


class LogDensity(KernelOp):
    kernel, gradient_kernel = staticmethod(log_density), staticmethod(log_density_gradient)
    n_parameters = 2

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        mu, sigma, y, qtl = inputs
        return [ald_logpdf(y - mu, sigma, qtl)]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[0]]
