"""Algebra on the M-step's implied rows, one for each (component, state, observation).

The rows are never built. Coefficients are one vector: beta, then zeta by component, then alpha by
state. Each multiplies one design column, in one component, in one state or everywhere.
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.kernels.quantreg.blocks import owner
from lqmix_pm.kernels.quantreg.dummies import take_off_dummies
from lqmix_pm.kernels.shards import kept_apart, sharded

from .decorators import apart, inlined, loop
from .lanes import WIDE, Number, wide_lanes_of
from .memory import Pointer, get_wide, pointer, put, put_first
from .vectors import combination, dot

RUN = 128  # observations whose parts are at hand together


@sharded(kept_apart)
def new_rows(data: Regression, G: int, m: int) -> Floats:
    return np.empty((G, m, len(data.y)))


@loop
def set_parts(data: Regression, coef: Floats, G: int, m: int, first: int, parts: Pointer) -> None:
    """Fill `parts` (G + m, RUN) with y - x'beta - z'zeta for each component, and then with w'alpha
    for each state. A loss is found from these sooner than from residuals in memory."""
    (n_columns, stride), size = data.design.shape, min(len(data.y) - first, RUN)
    n_fixed, n_tc, n_tv = data.n_fixed, data.n_tc, n_columns - data.n_fixed - data.n_tc
    beta, y = pointer(coef, data.n_dummies), pointer(data.y, first)
    zeta, alpha = pointer(beta, n_fixed), pointer(beta, n_fixed + G * n_tc)
    if data.n_dummies:
        y = parts
        take_off_dummies(data, coef, first, size, y)
    for i in range(0, size, WIDE):
        x, count = pointer(data.design, data.start + first + i), size - i
        z, w = pointer(x, n_fixed * stride), pointer(x, (n_fixed + n_tc) * stride)
        zero = wide_lanes_of(0.0)
        shared = get_wide(y, i, count) - combination(zero, beta, n_fixed, x, stride, count)
        for g in range(G):
            own = combination(zero, pointer(zeta, g * n_tc), n_tc, z, stride, count)
            put(parts, g * RUN + i, shared - own)
        for s in range(m):
            varying = combination(zero, pointer(alpha, s * n_tv), n_tv, w, stride, count)
            put(parts, (G + s) * RUN + i, varying)


@inlined
def residual_from(parts: Pointer, G: int, g: int, s: int, i: int) -> Number:
    return get_wide(parts, g * RUN + i, WIDE) - get_wide(parts, (G + s) * RUN + i, WIDE)


@sharded(kept_apart)
def set_residuals(data: Regression, coef: Floats, residual: Floats) -> None:
    """Fill `residual` (component, state, observation) with y - x'beta - z'zeta - w'alpha."""
    G, m, n_obs = residual.shape
    room = np.empty((G + m) * RUN)
    parts = pointer(room, 0)
    for first in range(0, n_obs, RUN):
        set_parts(data, coef, G, m, first, parts)
        size = min(n_obs - first, RUN)
        for g in range(G):
            for s in range(m):
                target = pointer(residual, (g * m + s) * n_obs + first)
                for i in range(0, size, WIDE):
                    put_first(target, i, size - i, residual_from(parts, G, g, s, i))


@apart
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
    G, m, length = table.shape[0] - 1, table.shape[1] - 1, table.shape[2]
    for i in range(0, size, WIDE):
        cells, count, total = pointer(table, i), size - i, wide_lanes_of(0.0)
        for g in range(G):
            own = wide_lanes_of(0.0)
            for s in range(m):
                value, margin = get_wide(cells, (g * (m + 1) + s) * length, count), G * (m + 1) + s
                earlier = get_wide(cells, margin * length, count * (g > 0))
                put_first(cells, margin * length, count, earlier + value)
                own += value
            put_first(cells, (g * (m + 1) + m) * length, count, own)
            total += own
        put_first(cells, (G * (m + 1) + m) * length, count, total)
