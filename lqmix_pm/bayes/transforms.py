"""The scale on which coefficients are sampled."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..data.arrays import Floats


class Standard(Transform):
    """Divide by about a standard error, and optionally keep the first term in ascending order.

    Samplers jitter their starts by 1 and begin with unit steps, whatever the data's units.
    """

    name = "standard"

    def __init__(self, scale: Floats, ordered: bool) -> None:
        """`scale` has the variable's shape, with the classes on its first axis."""
        self.scale, self.ordered = scale, ordered
        self._in_first, self._is_gap = np.zeros((2, *scale.shape), bool)
        if ordered:
            self._in_first[(slice(None), 0)[: scale.ndim]] = True
            self._is_gap[1:] = self._in_first[1:]

    def backward(self, value: Any, *_: Any) -> Any:
        if self.ordered:
            # Softplus, unlike exp, is linear for wide gaps: a jitter of 1 then stays small.
            steps = pt.switch(self._is_gap, pt.softplus(value), value)
            value = pt.switch(self._in_first, pt.cumsum(steps, axis=0), value)
        return value * self.scale

    def forward(self, value: Any, *_: Any) -> Any:
        value = value / self.scale
        if not self.ordered:
            return value
        gap = value - value[np.maximum(np.arange(len(self.scale)) - 1, 0)]
        # A prior's centre has all classes equal. A small gap makes it a valid start.
        gap = pt.switch(gap > 0, gap, 2.0)
        return pt.switch(self._is_gap, gap + pt.log(-pt.expm1(-gap)), value)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        constant = pt.constant(np.log(self.scale).sum())
        return constant - pt.sum(pt.softplus(-value) * self._is_gap) if self.ordered else constant
