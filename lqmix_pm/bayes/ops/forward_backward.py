"""The shared forward-backward kernel as an Op."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from lqmix_pm.bayes.graph import graph_loglik
from lqmix_pm.data.arrays import Chains
from lqmix_pm.kernels.hmm.checked import checked_forward_backward

from .kernel_op import KernelOp, Shape, is_absent, plain_pullback


class ForwardBackward(KernelOp):
    """Maps (log emission, pi, delta, gamma, weight, *chains) to each unit's log-likelihood, and to
    the gradient of their weighted sum in the first four inputs."""

    kernel = staticmethod(checked_forward_backward)

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        leaves = [pt.identity(value) for value in inputs[:4]]
        loglik = graph_loglik(*leaves, Chains(*(constant.data for constant in inputs[5:])))  # type: ignore[call-arg]
        return [loglik, *grad(None, leaves, known_grads={loglik: inputs[4]})]

    def shapes(self, *shapes: Shape) -> list[Shape]:
        return [shapes[4], *shapes[:4]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 5] * 4 + [[False] + [True] * 4] + [[False] * 5] * 6

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        unconnected = [DisconnectedType()() for _ in range(7)]
        if all(is_absent(cotangent) for cotangent in cotangents[1:]):
            # For a plain sum the cotangent is all ones, and this merges with the forward call.
            weight = pt.specify_shape(cotangents[0], inputs[4].type.shape)
            return [*self(*inputs[:4], weight, *inputs[5:])[1:], *unconnected]
        return [*plain_pullback(self, inputs, cotangents), *unconnected[1:]]


def kernel_loglik(
    log_emission: TensorVariable,
    pi: TensorVariable,
    delta: TensorVariable,
    gamma: TensorVariable,
    chains: Chains,
) -> TensorVariable:
    """Return each unit's log-likelihood. Shapes are those of `forward_backward`."""
    reals = [value.astype("float64") for value in (log_emission, pi, delta, gamma)]
    return ForwardBackward()(*reals, np.ones(len(chains.first) - 1), *chains)[0]
