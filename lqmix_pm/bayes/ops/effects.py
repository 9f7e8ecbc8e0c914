"""From the shape of flexible errors to the gap between an effect and that on the mean."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.two_stage.objective import constrained
from lqmix_pm.estimation.two_stage.projection import Projection
from lqmix_pm.model.params import Params
from lqmix_pm.stack import gradient_hook

from .forward_backward import is_absent


class _OfShape(Op):
    """Its first input is laid out like `near.free()`, with zeros for the coefficients."""

    __props__ = ("projection",)

    def __init__(self, projection: Projection, near: Params, qtl: Floats) -> None:
        self.projection, self.near, self.qtl = projection, near, qtl

    def _params(self, free: Floats) -> Params:
        return constrained(self.near.viewing(free.copy()))


@gradient_hook
class FlexibleGaps(_OfShape):
    """Returns the gaps, laid out like `Params.coef`, and each response's mean check loss."""

    def make_node(self, free: TensorLike) -> Apply:
        sizes = len(self.near.coef), len(self.qtl)
        outputs = [pt.tensor(dtype="float64", shape=(size,)) for size in sizes]
        return Apply(self, [pt.as_tensor(free)], outputs)

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        (params,) = self.projection(self._params(inputs[0]), [self.qtl])
        outputs[0][0], outputs[1][0] = params.effects.coef, params.derived[-1]

    def pullback(
        self, inputs: Sequence[TensorVariable], _: object, cotangents: Sequence[Variable]
    ) -> list[Variable]:
        if not is_absent(cotangents[1]):
            return [grad_not_implemented(self, 0, inputs[0], "sigma has no gradient.")]
        return [FlexibleGapsGradient(self.projection, self.near, self.qtl)(*inputs, cotangents[0])]


class FlexibleGapsGradient(_OfShape):
    def make_node(self, free: TensorVariable, on_gaps: TensorVariable) -> Apply:
        return Apply(self, [free, on_gaps], [free.type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.projection.pull_back(self._params(inputs[0]), self.qtl, inputs[1])
