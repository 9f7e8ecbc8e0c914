"""The likelihood of flexible errors as an Op. Compiled graphs call it through Python."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.posterior.source import Source
from lqmix_pm.stack import gradient_hook

from .forward_backward import is_absent


@gradient_hook
class FlexibleLoglik(Op):
    """Maps (free values, responses, weight, design) to each unit's log-likelihood, and to the
    gradient of their weighted sum in the free values and in the locations."""

    __props__ = ("source",)

    def __init__(self, source: Source) -> None:
        self.source = source

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [pt.as_tensor(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [tensors[k].type() for k in (2, 0, 1)])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.source.on(inputs[3])(*inputs[:3]), strict=True):
            output[0] = value

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][k] for k in (2, 0, 1)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 3, [True] * 3, [False, True, True], [True] * 3]

    def pullback(
        self, inputs: Sequence[TensorVariable], _: object, cotangents: Sequence[Variable]
    ) -> list[Variable]:
        if not all(map(is_absent, cotangents[1:])):
            why = "Flexible errors have no second derivatives."
            return [grad_not_implemented(self, k, each, why) for k, each in enumerate(inputs)]
        # For a plain sum the cotangent is all ones, and this merges with the forward call.
        weight = pt.specify_shape(cotangents[0], inputs[2].type.shape)
        _, on_free, on_mu = self(*inputs[:2], weight, inputs[3])
        on_design = grad_not_implemented(self, 3, inputs[3], "The covariates are data.")
        return [on_free, -on_mu, DisconnectedType()(), on_design]
