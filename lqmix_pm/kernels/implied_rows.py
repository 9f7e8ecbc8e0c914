"""Algebra on the implied rows, one for each (component, state, observation).

The rows are never built. Coefficients are one vector: any dummies, beta, then zeta by component,
then alpha by state. Each multiplies one design column, in a component, in a state or everywhere.
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression

from .jit import inlined, kernel
from .vectors import add_scaled, copy, dot, unsigned


@inlined
def column(data: Regression, j: int) -> Floats:
    """Return a column of the design, for these observations alone."""
    return data.design[j, data.start : data.start + len(data.y)]


@kernel
def residual_parts(data: Regression, coef: Floats, G: int, m: int) -> tuple[Floats, Floats]:
    """Return y - x'beta - z'zeta by (component, observation), and w'alpha by (state, observation).

    A residual is the first less the second.
    """
    n_fixed, n_tc = data.n_fixed, data.n_tc
    n_tv = len(data.design) - n_fixed - n_tc
    beta = coef[data.n_dummies :]
    zeta, alpha = beta[n_fixed:], beta[n_fixed + G * n_tc :]
    by_component, by_state = np.empty((G, len(data.y))), np.zeros((m, len(data.y)))

    shared = by_component[0]
    copy(shared, data.y)
    if data.n_dummies:
        dummy = data.dummy[data.start :]
        for i in range(len(shared)):
            if dummy[i] < data.n_dummies:
                shared[i] -= coef[dummy[i]]
    _add_fit(shared, -1.0, data, 0, beta[:n_fixed])
    for g in range(1, G):
        copy(by_component[g], shared)
    for g in range(G):
        _add_fit(by_component[g], -1.0, data, n_fixed, zeta[g * n_tc : (g + 1) * n_tc])
    for s in range(m):
        _add_fit(by_state[s], 1.0, data, n_fixed + n_tc, alpha[s * n_tv : (s + 1) * n_tv])
    return by_component, by_state


@inlined
def _add_fit(target: Floats, sign: float, data: Regression, first: int, coef: Floats) -> None:
    """Add the columns from `first` on, each times `sign` and its coefficient. Two at a time halves
    the passes over `target`."""
    design = data.design
    for j in range(1, len(coef), 2):
        a, b = sign * coef[j - 1], sign * coef[j]
        for i in range(len(target)):
            row = unsigned(data.start + i)
            target[i] += a * design[first + j - 1, row] + b * design[first + j, row]
    if len(coef) % 2:
        add_scaled(target, sign * coef[-1], column(data, first + len(coef) - 1))


@kernel
def set_residuals(data: Regression, coef: Floats, residual: Floats) -> None:
    """Fill `residual` (component, state, observation) with y - x'beta - z'zeta - w'alpha."""
    G, m, n_obs = residual.shape
    by_component, by_state = residual_parts(data, coef, G, m)
    for g in range(G):
        for s in range(m):
            for i in range(n_obs):
                residual[g, s, i] = by_component[g, i] - by_state[s, i]


@kernel
def add_coefficient_gradient(data: Regression, on_mu: Floats, on_coef: Floats) -> None:
    """Add to `on_coef` what a gradient in each row's location means for the coefficients.

    `on_mu` is (component, state, observation).
    """
    G, m, n_obs = on_mu.shape
    n_fixed, n_tc = data.n_fixed, data.n_tc
    n_tv = len(data.design) - n_fixed - n_tc
    on_beta = on_coef[data.n_dummies :]
    on_zeta, on_alpha = on_beta[n_fixed:], on_beta[n_fixed + G * n_tc :]

    total = np.zeros(n_obs)
    for g in range(G):
        for s in range(m):
            own = on_mu[g, s]
            add_scaled(total, 1.0, own)
            for j in range(n_tc):
                on_zeta[g * n_tc + j] += dot(own, column(data, n_fixed + j))
            for j in range(n_tv):
                on_alpha[s * n_tv + j] += dot(own, column(data, n_fixed + n_tc + j))
    for j in range(n_fixed):
        on_beta[j] += dot(total, column(data, j))
    if data.n_dummies:
        dummy = data.dummy[data.start :]
        for i in range(n_obs):
            if dummy[i] < data.n_dummies:
                on_coef[dummy[i]] += total[i]
