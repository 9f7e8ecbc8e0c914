"""The components' coefficients, centred on the terms that the states also have.

The prior is on values before centring. Only the sampler holds those, as its unconstrained point,
so users see one variable, and its draws are all that PyMC's predictive functions need.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.logprob.abstract import _logprob, _logprob_helper
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats


def centre(value: TensorVariable, pi: TensorVariable, shared: NDArray[np.bool_]) -> TensorVariable:
    """Take the mean over components off the entries that are `shared`."""
    return value - pt.sum(pi[:, None] * pt.switch(shared, value, 0.0), axis=-2, keepdims=True)


class Centring(Transform):
    """Centres after the prior's own transform. A centred value may stand for an uncentred one."""

    def __init__(self, own: Transform, shared: NDArray[np.bool_]) -> None:
        self.own, self.shared, self.name, self.ndim_supp = own, shared, own.name, shared.ndim

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.own.forward(value, *inputs[0].owner.inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return centre(self.own.backward(value, *inputs[0].owner.inputs), inputs[1], self.shared)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.sum(self.own.log_jac_det(value, *inputs[0].owner.inputs))


class CentredRV(SymbolicRandomVariable):
    """Its inputs are the unnamed prior and the components' probabilities."""

    _print_name = ("Centred", r"\operatorname{Centred}")
    centring: Centring
    start: Floats | None = None  # as in `AssembledRV`


def centred(prior: TensorVariable, pi: TensorVariable, centring: Centring) -> TensorVariable:
    leaves, shared = [prior.type(), pi.type()], centring.shared
    output = pt.specify_shape(centre(*leaves, shared), shared.shape)  # type: ignore[call-arg]
    op = CentredRV(inputs=leaves, outputs=[output], ndim_supp=shared.ndim)
    op.centring = centring
    return op(prior, pi)


@_logprob.register(CentredRV)
def _logp(op: CentredRV, values: Sequence[TensorVariable], prior: Any, *_: Any, **__: Any) -> Any:
    (value,) = values
    if value.owner and isinstance(value.owner.op, TransformedValue):
        uncentred = op.centring.own.backward(value.owner.inputs[1], *prior.owner.inputs)
    else:
        # A draw has lost its mean, so take the prior's. Under a normal prior with one sd for all
        # components, that gives the centred values' density but for a constant.
        gap = pt.switch(op.centring.shared, support_point(prior) - value, 0.0)
        uncentred = value + gap.mean(axis=-2, keepdims=True)
    return _logprob_helper(prior, uncentred).sum()


@_support_point.register(CentredRV)
def _support(op: CentredRV, _: TensorVariable, prior: TensorVariable, *__: Any) -> TensorVariable:
    return support_point(prior) if op.start is None else pt.constant(op.start)
