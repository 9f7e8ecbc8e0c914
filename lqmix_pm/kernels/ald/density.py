"""The log density, and the quantiles of mixtures."""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.jit import kernel


@kernel
def set_log_emissions(data: Regression, sigma: Floats, residual: Floats, target: Floats) -> None:
    """Fill `target` with the asymmetric Laplace log density of each residual."""
    (G, m, n_obs), response = residual.shape, data.response
    for k in range(len(sigma)):
        q = data.qtl[k]
        peak, above, below = math.log(q * (1 - q) / sigma[k]), q / sigma[k], (q - 1) / sigma[k]
        for g in range(G):
            for s in range(m):
                for i in range(n_obs):
                    r = residual[g, s, i]
                    if len(sigma) == 1 or response[i] == k:
                        target[g, s, i] = peak - r * (below if r < 0.0 else above)


@kernel
def pooled_quantiles(mu: Floats, weight: Floats, first: Ints, sigma: Floats, qtl: Floats) -> Floats:
    """Return the quantile of each pool: the mixture of the classes from its `first` to the next."""
    result = np.full(len(qtl), np.nan)
    for pool in range(len(qtl)):
        q, classes = qtl[pool], range(first[pool], first[pool + 1])
        # Every class has its own q-quantile at mu, so the mixture's lies among them.
        low, high, x, total = np.inf, -np.inf, 0.0, 0.0
        for c in classes:
            low, high = min(low, mu[c]), max(high, mu[c])
            x, total = x + weight[c] * mu[c], total + weight[c]
        if not total > 0.0:
            continue
        x = min(max(x / total, low), high)
        for attempt in range(200):
            excess, density = 0.0, 0.0
            for c in classes:
                u = (x - mu[c]) / sigma[pool]
                tail = math.exp(min(-q * u, (1 - q) * u))
                excess += weight[c] * (1 - tail) * (1 - q if u > 0 else -q)
                density += weight[c] * tail * q * (1 - q) / sigma[pool]
            low, high = (low, x) if excess > 0 else (x, high)
            newton = x - excess / density
            if excess == 0 or min(abs(newton - x), high - low) <= 1e-12 * sigma[pool]:
                break
            x = newton if low < newton < high and attempt < 50 else (low + high) / 2
        result[pool] = x
    return result
