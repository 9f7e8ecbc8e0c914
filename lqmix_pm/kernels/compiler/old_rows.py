"""Algebra on the M-step's implied rows, one for each (component, state, observation).

The rows are never built. Coefficients are one vector: beta, then zeta by component, then alpha by
state. Each multiplies one design column, in one component, in one state or everywhere.
"""

from lqmix_pm.data.arrays import Floats, Regression

from .decorators import apart, inlined, loop
from .lanes import WIDE, wide_lanes_of
from .memory import get_wide, pointer, put_first
from .vectors import dot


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


@inlined
def owner(sizes: tuple[int, int, int, int, int], j: int) -> tuple[int, int, int]:
    """Return (column, component, state) of a coefficient. One past the last means all."""
    G, m, n_fixed, n_tc, n_tv = sizes[:5]
    if j < n_fixed:
        return j, G, m
    j, g, s = j - n_fixed, 0, 0
    while g < G and j >= n_tc:  # cheaper than a division
        j, g = j - n_tc, g + 1
    if g < G:
        return n_fixed + j, g, m
    while j >= n_tv:
        j, s = j - n_tv, s + 1
    return n_fixed + n_tc + j, G, s
