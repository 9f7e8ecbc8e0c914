"""Algebra on the M-step's implied rows, one for each (component, state, observation).

The rows are never built. Coefficients are one vector: beta, then zeta by component, then alpha by
state. Each multiplies one design column, in one component, in one state or everywhere.
"""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Regression
from .blocks import owner
from .dummies import take_off_dummies
from .jit import apart, kernel, loop
from .lanes import WIDE, WIDTH, if_below
from .memory import Pointer, aligned, get_wide, keep_until_here, pointer, put, put_first
from .shards import kept_apart, sharded, summed
from .vectors import add_scaled, combination, copy, dot


class ImpliedRows(NamedTuple):
    """What a climb keeps for each (component, state, observation)."""

    residual: Floats
    weight: Floats  # the unit's weight times the class's posterior probability
    spare: Floats


@sharded(kept_apart)
def set_residuals(data: Regression, coef: Floats, residual: Floats) -> None:
    """Fill `residual` (component, state, observation) with y - x'beta - z'zeta - w'alpha."""
    (G, m, n_obs), (n_columns, stride), y = residual.shape, data.design.shape, pointer(data.y, 0)
    if data.n_dummies:
        y = pointer(residual, 0)
        take_off_dummies(data, coef, y)
    n_fixed, n_tc, n_tv = data.n_fixed, data.n_tc, n_columns - data.n_fixed - data.n_tc
    beta, room = pointer(coef, data.n_dummies), np.empty(m * WIDE + WIDTH)
    zeta, alpha = pointer(beta, n_fixed), pointer(beta, n_fixed + G * n_tc)
    by_state = aligned(room, 0)
    for i in range(0, n_obs, WIDE):
        x, count = pointer(data.design, data.start + i), n_obs - i
        z, w = pointer(x, n_fixed * stride), pointer(x, (n_fixed + n_tc) * stride)
        nothing = get_wide(y, i, 0)
        shared = get_wide(y, i, count) - combination(nothing, beta, n_fixed, x, stride, count)
        for s in range(m):
            varying = combination(nothing, pointer(alpha, s * n_tv), n_tv, w, stride, count)
            put(by_state, s * WIDE, varying)
        for g in range(G):
            own = shared - combination(nothing, pointer(zeta, g * n_tc), n_tc, z, stride, count)
            for s in range(m):
                value = own - get_wide(by_state, s * WIDE, WIDE)
                put_first(residual, (g * m + s) * n_obs + i, count, value)
    keep_until_here(room)


@sharded(summed)
def check_loss(data: Regression, weight: Floats, residual: Floats) -> Floats:
    """Return the weighted check loss of each response."""
    loss, w, r = np.zeros(len(data.qtl)), pointer(weight, 0), pointer(residual, 0)
    if len(loss) > 1:
        _add_losses(data, w, r, residual.size, loss)
        return loss
    q, total = data.qtl[0], 0.0
    for i in range(residual.size):
        total += w[i] * r[i] * if_below(r[i], 0.0, q - 1, q)
    loss[0] = total
    return loss


@apart
def _add_losses(
    data: Regression, weight: Pointer, residual: Pointer, size: int, loss: Floats
) -> None:
    n_obs, response = len(data.y), pointer(data.response, 0)
    for k in range(len(loss)):
        q, total = data.qtl[k], 0.0
        for first in range(0, size, n_obs):
            w, r = pointer(weight, first), pointer(residual, first)
            for i in range(n_obs):
                term = w[i] * r[i] * if_below(r[i], 0.0, q - 1, q)
                total += term if response[i] == k else 0.0
        loss[k] = total


@sharded(kept_apart)
def new_rows(data: Regression, n_components: int, n_states: int) -> Floats:
    return np.empty((n_components, n_states, len(data.y)))


@kernel
def add_coefficient_gradient(data: Regression, on_mu: Floats, on_coef: Floats) -> None:
    """Carry a gradient in the classes' locations back. `on_mu` has room for its margins."""
    add_margins(on_mu, len(data.y))
    G, m, n_fixed, n_tc = len(on_mu) - 1, on_mu.shape[1] - 1, data.n_fixed, data.n_tc
    n_tv = len(data.design) - n_fixed - n_tc
    for j in range(n_fixed + G * n_tc + m * n_tv):
        column, g, s = owner((G, m, n_fixed, n_tc, n_tv), j)
        on_coef[j] += dot(on_mu[g, s], data.design[column, data.start :])


@loop
def add_margins(table: Floats, size: int) -> None:
    """Fill the last component and state of `table` with the sums of the rest."""
    n_components, n_states = table.shape[0] - 1, table.shape[1] - 1
    for g in range(n_components):
        copy(table[g, n_states, :size], table[g, 0])
        for s in range(1, n_states):
            add_scaled(table[g, n_states, :size], 1.0, table[g, s])
    for s in range(n_states + 1):
        copy(table[n_components, s, :size], table[0, s])
        for g in range(1, n_components):
            add_scaled(table[n_components, s, :size], 1.0, table[g, s])
