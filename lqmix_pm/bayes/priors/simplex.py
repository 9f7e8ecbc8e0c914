"""Probabilities that sum to 1: their transform, their default prior and their check."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.transform_value import TransformedValue
from pymc.logprob.transforms import SimplexTransform
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import DirichletRV

from lqmix_pm.bayes.ops.constraints import ToSimplex


class Simplex(SimplexTransform):
    """PyMC's transform, in one node."""

    def backward(self, value: Any, *_: Any) -> Any:
        return _to_simplex(value)[0]

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return _to_simplex(value)[1]


def _to_simplex(value: Any) -> list[Any]:
    value = pt.as_tensor(value)
    if value.ndim > 2 or value.dtype != "float64":
        return ToSimplex().plain(value)
    outputs = ToSimplex()(pt.atleast_2d(value))
    return [output.squeeze(0) if value.ndim == 1 else output for output in outputs]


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
    if _is_from_transform(probabilities):
        return pt.constant(True)
    return pt.all(probabilities >= 0, axis=-1) & (pt.abs(probabilities.sum(axis=-1) - 1) < 1e-5)


def _is_from_transform(variable: Any) -> bool:
    """Look for the transform behind new axes and the marks that PyMC leaves on a value."""
    if variable.owner is None:
        return False
    op, inputs = variable.owner.op, variable.owner.inputs
    keeps_rows = isinstance(op, DimShuffle) and tuple(op.new_order[-1:]) == (inputs[0].ndim - 1,)
    if keeps_rows or isinstance(op, TransformedValue | ValuedRV):
        return _is_from_transform(inputs[1] if isinstance(op, ValuedRV) else inputs[0])
    return isinstance(op, ToSimplex) and variable.index == 0
