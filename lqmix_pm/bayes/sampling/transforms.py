"""The scale on which coefficients are sampled."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats


class Standard(Transform):
    """Divide by about a standard error, and optionally keep the first term in ascending order.

    Samplers jitter their starts by 1 and begin with unit steps, whatever the data's units.
    """

    name = "standard"

    def __init__(self, scale: Floats, ordered: bool) -> None:
        """`scale` has the variable's shape, with the classes on its first axis."""
        self.scale, self.ordered = scale, ordered
        self._is_gap = np.zeros(scale.shape, bool)
        if ordered:
            self._is_gap[(slice(1, None), 0)[: scale.ndim]] = True

    def backward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        if self.ordered:
            # Softplus, unlike exp, is linear for wide gaps: a jitter of 1 then stays small.
            steps = pt.switch(self._is_gap, pt.softplus(value), value)
            value = pt.switch(self._is_gap, pt.cumsum(steps, axis=0), steps)
        return value * self.scale

    def forward(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        value = value / self.scale
        if not self.ordered:
            return value
        gap = value - value[np.maximum(np.arange(len(self.scale)) - 1, 0)]
        # A prior's centre has all classes equal. A small gap makes it a valid start.
        gap = pt.switch(gap > 0, gap, 2.0)
        return pt.switch(self._is_gap, gap + pt.log(-pt.expm1(-gap)), value)

    def log_jac_det(self, value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        constant = pt.constant(np.log(self.scale).sum())
        return constant - pt.sum(self._is_gap * pt.softplus(-value)) if self.ordered else constant
