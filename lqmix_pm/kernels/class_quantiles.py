"""The quantile of each class, as NUTS needs it.

The gradient takes the function's inputs, then the gradient in its output.
"""

import numpy as np

from lqmix_pm.data.arrays import Floats

from .compiler.decorators import kernel, loop
from .compiler.vectors import add_scaled, copy, dot, fill


@kernel
def class_quantiles(
    beta: Floats, zeta: Floats, alpha: Floats, x: Floats, z: Floats, w: Floats
) -> tuple[Floats]:
    """Return x'beta + z'zeta + w'alpha as (component, state, observation).

    Coefficients are (class, term), with one class for beta. Designs are (term, observation).
    """
    n_obs = x.shape[1]
    has_terms = len(x) == beta.shape[1] and len(z) == zeta.shape[1] and len(w) == alpha.shape[1]
    if not (has_terms and z.shape[1] == w.shape[1] == n_obs):
        raise ValueError("X, Z and W need a row for each observation and a column for each term.")
    mu, constant = np.empty((len(zeta), len(alpha), n_obs)), np.empty((2, n_obs))
    fill(constant[0], 0.0)
    _add_product(constant[0], beta[0], x)
    for g in range(len(zeta)):
        copy(constant[1], constant[0])
        _add_product(constant[1], zeta[g], z)
        for s in range(len(alpha)):
            copy(mu[g, s], constant[1])
            _add_product(mu[g, s], alpha[s], w)
    return (mu,)


@kernel
def class_quantiles_gradient(
    beta: Floats, zeta: Floats, alpha: Floats, x: Floats, z: Floats, w: Floats, d_mu: Floats
) -> tuple[Floats, Floats, Floats]:
    d_beta, d_zeta, d_alpha = np.zeros(beta.shape), np.zeros(zeta.shape), np.zeros(alpha.shape)
    total = np.empty((2, d_mu.shape[2]))
    fill(total[0], 0.0)
    for g in range(len(zeta)):
        fill(total[1], 0.0)
        for s in range(len(alpha)):
            add_scaled(total[1], 1.0, d_mu[g, s])
            _add_dots(d_alpha[s], d_mu[g, s], w)
        add_scaled(total[0], 1.0, total[1])
        _add_dots(d_zeta[g], total[1], z)
    _add_dots(d_beta[0], total[0], x)
    return d_beta, d_zeta, d_alpha


@loop
def _add_product(target: Floats, coefficients: Floats, design: Floats) -> None:
    for j in range(len(design)):
        add_scaled(target, coefficients[j], design[j])


@loop
def _add_dots(target: Floats, values: Floats, design: Floats) -> None:
    for j in range(len(design)):
        target[j] += dot(values, design[j])
