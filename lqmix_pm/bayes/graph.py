"""The forward algorithm as a plain PyTensor graph.

It is the oracle for the compiled Op, and stands in for it in second derivatives and under JAX.
"""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Chains, Ints


def graph_loglik(
    log_emission: TensorVariable,
    pi: TensorVariable,
    delta: TensorVariable,
    gamma: TensorVariable,
    chains: Chains,
) -> TensorVariable:
    """Return each unit's log-likelihood. Shapes are those of `forward_backward`."""
    # All units step together, so short series are padded with steps that change nothing.
    lengths = np.diff(chains.first)
    place = np.arange(lengths.max())[:, None]
    real = place < lengths  # (step, unit)
    observation = np.where(real, chains.first[:-1] + place, 0)
    moves = np.where(real, chains.link_moves[chains.link[observation]], 0)
    pattern = chains.link_pattern[chains.link[observation]]

    values = log_emission.transpose(2, 0, 1)[observation] * real[:, :, None, None]
    shift = pytensor.gradient.disconnected_grad(values.max(axis=-1, keepdims=True))
    links = _powers(gamma, moves, pattern)

    def step(
        emission: TensorVariable, link: TensorVariable, filtered: TensorVariable
    ) -> tuple[TensorVariable, TensorVariable]:
        joint = (filtered[:, :, :, None] * link[:, None]).sum(axis=2) * emission
        total = joint.sum(axis=-1, keepdims=True)
        return joint / total, total

    start = pt.zeros_like(values[0]) + delta[chains.initial_pattern]
    _, totals = pytensor.scan(
        step, [pt.exp(values - shift), links], [start, None], return_updates=False
    )
    by_component = (pt.log(totals) + shift).sum(axis=(0, 3))
    largest = pytensor.gradient.disconnected_grad(by_component.max(axis=1, keepdims=True))
    mixed = pi[chains.membership_pattern, 0] * pt.exp(by_component - largest)
    return pt.log(mixed.sum(axis=1)) + largest[:, 0]


def _powers(gamma: TensorVariable, moves: Ints, pattern: Ints) -> TensorVariable:
    """Return gamma[pattern] to the power `moves`, by squaring, once for each distinct pair."""
    pairs, which = np.unique(np.c_[moves.ravel(), pattern.ravel()], axis=0, return_inverse=True)
    identity, square = pt.eye(gamma.shape[-1]), gamma[pairs[:, 1]]
    power = pt.switch((pairs[:, 0] & 1).astype(bool)[:, None, None], square, identity)
    for bit in range(1, int(moves.max()).bit_length()):
        square = _product(square, square)
        power = pt.switch(
            (pairs[:, 0] >> bit & 1).astype(bool)[:, None, None], _product(power, square), power
        )
    return power[which.reshape(moves.shape)]


def _product(left: TensorVariable, right: TensorVariable) -> TensorVariable:
    return (left[:, :, :, None] * right[:, None]).sum(axis=2)
