"""Algebra on the M-step's implied rows, one for each (component, state, observation).

The rows are never built. Coefficients are one vector: beta, then zeta by component, then alpha by
state. Each multiplies one design column, in one component, in one state or everywhere.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .dummies import take_off_dummies
from .intrinsics import never_inline
from .jit import kernel, loop
from .shards import kept_apart, sharded, summed
from .vectors import add_scaled, copy, dot, fill

# Observations are handled in blocks that stay in the processor's cache. Rows whose length is a
# power of two would compete for the same places in it.
BLOCK = 336


class ImpliedRows(NamedTuple):
    """What a climb keeps for each (component, state, observation)."""

    residual: Floats
    weight: Floats  # the unit's weight times the class's posterior probability
    spare: Floats


@kernel
def coefficient_owners(data: Regression, n_components: int, n_states: int) -> Ints:
    """Return (column, component, state) of each coefficient after the dummies. One past the last
    means all."""
    n_tv = len(data.design) - data.n_fixed - data.n_tc
    first_alpha = data.n_fixed + n_components * data.n_tc
    owners = np.empty((first_alpha + n_states * n_tv, 3), np.int64)
    for j in range(len(owners)):
        column, g, s = j, n_components, n_states
        if j >= first_alpha:
            s = (j - first_alpha) // n_tv
            column = data.n_fixed + data.n_tc + (j - first_alpha) % n_tv
        elif j >= data.n_fixed:
            g = (j - data.n_fixed) // data.n_tc
            column = data.n_fixed + (j - data.n_fixed) % data.n_tc
        owners[j, 0], owners[j, 1], owners[j, 2] = column, g, s
    return owners


@sharded(kept_apart)
def set_residuals(data: Regression, coef: Floats, residual: Floats) -> None:
    """Fill `residual` (component, state, observation) with y - x'beta - z'zeta - w'alpha."""
    n_components, n_states, n_obs = residual.shape
    owners = coefficient_owners(data, n_components, n_states)
    parts, others = np.empty((n_components + n_states + 1, BLOCK)), coef[data.n_dummies :]
    for first in range(0, n_obs, BLOCK):
        end = min(first + BLOCK, n_obs)
        for part in range(len(parts) - 1):
            fill(parts[part, : end - first], 0.0)
        shared = parts[len(parts) - 1, : end - first]
        copy(shared, data.y[first:end])
        if data.n_dummies:
            take_off_dummies(data, coef, first, shared)
        for j in range(len(others)):
            column, g, s = owners[j, 0], owners[j, 1], owners[j, 2]
            part = g if g < n_components else n_components + s
            add_scaled(
                parts[part, : end - first], -others[j], data.design[column, data.start + first :]
            )
        for g in range(n_components):
            for s in range(n_states):
                target = residual[g, s, first:end]
                constant, varying = parts[g], parts[n_components + s]
                for i in range(len(target)):
                    target[i] = shared[i] + constant[i] + varying[i]


@sharded(summed)
def check_loss(data: Regression, weight: Floats, residual: Floats) -> Floats:
    """Return the weighted check loss of each response."""
    loss = np.zeros(len(data.qtl))
    for k in range(len(loss)):
        q = data.qtl[k]
        for g in range(residual.shape[0]):
            for s in range(residual.shape[1]):
                r, w, total = residual[g, s], weight[g, s], 0.0
                for i in range(len(r)):
                    term = w[i] * max(q * r[i], (q - 1) * r[i])
                    total += term if data.response[i] == k else 0.0
                loss[k] += total
    return loss


@sharded(kept_apart)
def new_rows(data: Regression, n_components: int, n_states: int) -> Floats:
    return np.empty((n_components, n_states, len(data.y)))


@kernel
def add_coefficient_gradient(data: Regression, on_mu: Floats, on_coef: Floats) -> None:
    """Carry a gradient in the classes' locations back. `on_mu` has room for its margins."""
    add_margins(on_mu, len(data.y))
    owners = coefficient_owners(data, on_mu.shape[0] - 1, on_mu.shape[1] - 1)
    for j in range(len(owners)):
        column = data.design[owners[j, 0], data.start :]
        on_coef[j] += dot(on_mu[owners[j, 1], owners[j, 2]], column)


@loop
def by_response(target: Floats, values: Floats, response: Ints) -> None:
    """Give each observation its response's value."""
    never_inline()
    if len(values) == 1:
        fill(target, values[0])
        return
    for i in range(len(target)):
        target[i] = values[response[i]]


@loop
def add_margins(table: Floats, size: int) -> None:
    """Fill the last component and state of `table` (G + 1, m + 1, BLOCK) with sums of the rest."""
    n_components, n_states = table.shape[0] - 1, table.shape[1] - 1
    for g in range(n_components):
        copy(table[g, n_states, :size], table[g, 0])
        for s in range(1, n_states):
            add_scaled(table[g, n_states, :size], 1.0, table[g, s])
    for s in range(n_states + 1):
        copy(table[n_components, s, :size], table[0, s])
        for g in range(1, n_components):
            add_scaled(table[n_components, s, :size], 1.0, table[g, s])
