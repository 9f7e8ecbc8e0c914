"""The shared forward-backward kernel as a PyTensor Op."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from ..data.arrays import Chains, Floats, Ints, Latent
from ..kernels.forward_backward import forward_backward
from ..stack import gradient_hook
from .graph import graph_loglik


def _run(
    log_emission: Floats, pi: Floats, delta: Floats, gamma: Floats, weight: Floats, first: Ints,
    link: Ints, link_moves: Ints, link_pattern: Ints, membership: Ints, initial: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    # The kernel checks no bounds.
    G, m, n_obs = log_emission.shape
    sizes = (pi.shape[2], delta.shape[2], gamma.shape[1], gamma.shape[2], len(link))
    if sizes != (G, m, m, m, n_obs):
        raise ValueError("The emissions, pi, delta and gamma disagree on their sizes.")
    if (
        membership.max() >= len(pi) or initial.max() >= len(delta)
        or link_pattern.max() >= len(gamma) or len(weight) != len(first) - 1
    ):  # fmt: skip
        raise ValueError("pi and delta need a row for each unit, and gamma for each observation.")
    # Copies are contiguous and writable, so EM's compiled kernel serves every caller.
    chains = Chains(
        first.copy(), link.copy(), link_moves.copy(), link_pattern.copy(), membership.copy(),
        initial.copy(),
    )  # fmt: skip
    smoothed, latent = np.empty(log_emission.shape), Latent(pi.copy(), delta.copy(), gamma.copy())
    loglik, gradient = forward_backward(
        log_emission.copy(), chains, latent, weight.copy(), smoothed
    )
    return loglik, smoothed, gradient.pi, gradient.delta, gradient.gamma


@gradient_hook
class ForwardBackward(Op):
    """Maps (log emission, pi, delta, gamma, weight, *chains) to each unit's log-likelihood, and to
    the gradient of their weighted sum in the first four inputs."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        reals = [pt.as_tensor(value).astype("float64") for value in inputs[:5]]
        outputs = [reals[4].type(), *(value.type() for value in reals[:4])]
        return Apply(self, [*reals, *map(pt.as_tensor, inputs[5:])], outputs)

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        for output, value in zip(outputs, _run(*inputs), strict=True):
            output[0] = value

    def infer_shape(self, *arguments: Any) -> list[Any]:
        shapes = arguments[-1]
        return [shapes[4], *shapes[:4]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 5] * 4 + [[False] + [True] * 4] + [[False] * 5] * 6

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        used = [not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        unconnected = [DisconnectedType()() for _ in range(7)]
        if not any(used[1:]):
            # For a plain sum the cotangent is all ones, and this merges with the forward call.
            weight = pt.specify_shape(cotangents[0], inputs[4].type.shape)
            return [*self(*inputs[:4], weight, *inputs[5:])[1:], *unconnected]
        leaves = [pt.identity(value) for value in inputs[:5]]
        plain = _as_graph([*leaves, *inputs[5:]])
        known = {
            output: cotangent
            for output, cotangent, use in zip(plain, cotangents, used, strict=True)
            if use
        }
        return [
            *grad(None, leaves, known_grads=known, disconnected_inputs="ignore"),
            *unconnected[1:],
        ]


def _as_graph(inputs: list[Any]) -> list[Any]:
    leaves = [pt.identity(value) for value in inputs[:4]]
    loglik = graph_loglik(*leaves, Chains(*(constant.data for constant in inputs[5:])))  # type: ignore[call-arg]
    return [loglik, *grad(None, leaves, known_grads={loglik: inputs[4]})]


def kernel_loglik(log_emission: Any, pi: Any, delta: Any, gamma: Any, chains: Chains) -> Any:
    """Return each unit's log-likelihood. Shapes are those of `forward_backward`."""
    ones = np.ones(len(chains.first) - 1)
    return ForwardBackward()(log_emission, pi, delta, gamma, ones, *chains)[0]


@register_funcify_and_cache_key(ForwardBackward)
def _for_numba(op: ForwardBackward, **_: Any) -> tuple[Any, str]:
    # PyTensor's cache key would not notice a change in the kernels.
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    kernels = sorted(package.glob("kernels/*.py"))
    for path in [Path(__file__), package / "data" / "arrays.py", *kernels]:
        digest.update(path.read_bytes())
    return numba_njit(_run, fastmath=False), digest.hexdigest()


@node_rewriter([ForwardBackward])
def _for_jax(_: Any, node: Apply) -> list[Any]:
    outputs = zip(node.outputs, _as_graph(node.inputs), strict=True)
    return [old.type.filter_variable(new) for old, new in outputs]


if "lqmix_pm_plain_graph" not in optdb:
    optdb.register("lqmix_pm_plain_graph", in2out(_for_jax), "jax", position=0.05)
