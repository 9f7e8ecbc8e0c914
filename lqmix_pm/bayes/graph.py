"""The density and the forward algorithm as plain PyTensor graphs.

They are the oracle for the compiled Ops, and stand in for them in second derivatives and under JAX.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..data.arrays import Chains


def ald_logpdf(residual: Any, sigma: Any, qtl: Any, rounding: Any = None) -> Any:
    """Return the log density. `rounding` smooths its kink over that distance."""
    if rounding is None:
        loss = residual * (qtl - (residual < 0))
    else:
        loss = (qtl - 0.5) * residual + 0.5 * pt.sqrt(residual**2 + rounding**2)
    return pt.log(qtl * (1 - qtl) / sigma) - loss * (1 / sigma)


def graph_loglik(log_emission: Any, pi: Any, delta: Any, gamma: Any, chains: Chains) -> Any:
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

    def step(emission: Any, link: Any, filtered: Any) -> tuple[Any, Any]:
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


def _powers(gamma: Any, moves: Any, pattern: Any) -> Any:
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


def _product(left: Any, right: Any) -> Any:
    return (left[:, :, :, None] * right[:, None]).sum(axis=2)
