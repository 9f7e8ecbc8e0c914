"""The scale on which coefficients are sampled."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.bayes.ops.constraints import ToAscending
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
        return (_to_ascending(value)[0] if self.ordered else value) * self.scale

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
        return constant + _to_ascending(value)[1] if self.ordered else constant


def _to_ascending(value: TensorLike) -> tuple[TensorVariable, TensorVariable]:
    value = pt.as_tensor(value).astype("float64")
    ascending, log_jacobian = ToAscending()(pt.atleast_2d(value, left=False))
    return ascending.squeeze(1) if value.ndim == 1 else ascending, log_jacobian.squeeze(0)
