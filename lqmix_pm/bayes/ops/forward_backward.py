"""The shared forward-backward kernel as an Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.bayes.graph import graph_loglik
from lqmix_pm.data.arrays import Chains, Floats, Ints
from lqmix_pm.kernels.hmm.checked import checked_forward_backward
from lqmix_pm.kernels.jit.linking import cache_key
from lqmix_pm.stack import gradient_hook

_SHAPED_LIKE = (4, 0, 1, 2, 3)  # the input whose shape each output has


@gradient_hook
class ForwardBackward(Op):
    """Maps (log emission, pi, delta, gamma, weight, *chains) to each unit's log-likelihood, and to
    the gradient of their weighted sum in the first four inputs."""

    __props__ = ()

    def make_node(self, *inputs: TensorLike) -> Apply:
        tensors = [pt.as_tensor(each) for each in inputs]
        return Apply(self, tensors, [tensors[k].type() for k in _SHAPED_LIKE])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        # One layout of arrays, so that one compiled kernel serves every caller.
        arrays = [np.require(each, requirements=("C", "W")) for each in inputs]
        for output, value in zip(outputs, checked_forward_backward(*arrays), strict=True):
            output[0] = value

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][k] for k in _SHAPED_LIKE]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 5] * 4 + [[False] + [True] * 4] + [[False] * 5] * 6

    def pullback(
        self, inputs: Sequence[TensorVariable], _: object, cotangents: Sequence[Variable]
    ) -> list[Variable]:
        unconnected = [DisconnectedType()() for _ in range(7)]
        if all(map(is_absent, cotangents[1:])):
            # For a plain sum the cotangent is all ones, and this merges with the forward call.
            weight = pt.specify_shape(cotangents[0], inputs[4].type.shape)
            return [*self(*inputs[:4], weight, *inputs[5:])[1:], *unconnected]
        # The kernel has no second derivatives, so they come from the plain graph.
        leaves = [pt.identity(each) for each in inputs[:5]]
        pairs = zip(_plain_outputs(*leaves, *inputs[5:]), cotangents, strict=True)
        known = {output: cotangent for output, cotangent in pairs if not is_absent(cotangent)}
        gradients = grad(None, leaves, known_grads=known, disconnected_inputs="ignore")
        return [*gradients, *unconnected[1:]]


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


def is_absent(cotangent: Variable) -> bool:
    return isinstance(cotangent.type, DisconnectedType)


def _plain_outputs(*inputs: TensorVariable) -> list[TensorVariable]:
    leaves = [pt.identity(each) for each in inputs[:4]]
    chains = Chains(*(constant.data for constant in inputs[5:]))
    loglik = graph_loglik(*leaves, chains)  # type: ignore[call-arg]
    return [loglik, *grad(None, leaves, known_grads={loglik: inputs[4]})]


@register_funcify_and_cache_key(ForwardBackward)
def _for_numba(op: ForwardBackward, **_: object) -> tuple[Callable[..., Any], str | None]:
    """Call the kernel from compiled graphs without Python, so that chains run side by side."""

    @numba_njit
    def forward_backward(
        log_emission: Floats,
        pi: Floats,
        delta: Floats,
        gamma: Floats,
        weight: Floats,
        first: Ints,
        link: Ints,
        moves: Ints,
        pattern: Ints,
        membership: Ints,
        initial: Ints,
    ) -> tuple[Floats, ...]:
        # Copies are contiguous and writable, so the kernel that `perform` calls serves here too.
        return checked_forward_backward(
            log_emission.copy(),
            pi.copy(),
            delta.copy(),
            gamma.copy(),
            weight.copy(),
            first.copy(),
            link.copy(),
            moves.copy(),
            pattern.copy(),
            membership.copy(),
            initial.copy(),
        )

    return forward_backward, cache_key(__file__)


@node_rewriter([ForwardBackward])
def _for_jax(_: FunctionGraph, node: Apply) -> list[TensorVariable]:
    outputs = zip(node.outputs, _plain_outputs(*node.inputs), strict=True)
    return [old.type.filter_variable(new) for old, new in outputs]


if "lqmix_pm_plain_graph" not in optdb:
    optdb.register("lqmix_pm_plain_graph", in2out(_for_jax), "jax", position=0.05)
