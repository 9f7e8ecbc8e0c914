"""Probabilities that sum to 1: their transform, their default prior and their check."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import SimplexTransform
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import DirichletRV
from pytensor.tensor.special import Softmax


class Simplex(SimplexTransform):
    """PyMC's transform in fewer nodes, since each takes time to compile."""

    def __init__(self, size: int) -> None:
        self._to_logits = np.c_[np.eye(size - 1), -np.ones(size - 1)]  # which sum to zero

    def backward(self, value: Any, *_: Any) -> Any:
        return pt.special.softmax(pt.dot(value, self._to_logits), axis=-1)

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return np.log(self._to_logits.shape[1]) + pt.log(self.backward(value)).sum(axis=-1)


class FlatDirichletRV(DirichletRV):
    pass


class FlatDirichlet(pm.Dirichlet):
    """Dirichlet(1, ..., 1), whose density is a constant that needs no graph."""

    rv_op = FlatDirichletRV()

    def logp(value: Any, a: Any) -> Any:
        height = pt.zeros(value.shape[:-1]) + pt.gammaln(a.sum(axis=-1))
        return pt.switch(on_simplex(value), height, -float("inf"))


def on_simplex(probabilities: Any) -> Any:
    """Return whether each row is a distribution."""
    if _is_softmax(probabilities):
        return pt.constant(True)
    return pt.all(probabilities >= 0, axis=-1) & (pt.abs(probabilities.sum(axis=-1) - 1) < 1e-5)


def _is_softmax(variable: Any) -> bool:
    """Look behind new axes and the marks that PyMC leaves on a value."""
    if variable.owner is None:
        return False
    op, inputs = variable.owner.op, variable.owner.inputs
    keeps_rows = isinstance(op, DimShuffle) and tuple(op.new_order[-1:]) == (inputs[0].ndim - 1,)
    if keeps_rows or isinstance(op, TransformedValue | ValuedRV):
        return _is_softmax(inputs[1] if isinstance(op, ValuedRV) else inputs[0])
    return isinstance(op, Softmax) and np.ravel(op.axis).tolist() in ([-1], [variable.ndim - 1])
