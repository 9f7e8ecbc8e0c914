"""The quantile of a mixture of asymmetric Laplace distributions."""

import math

import numpy as np

from ..data.arrays import Floats
from .jit import kernel


@kernel
def mixture_quantiles(mu: Floats, weight: Floats, sigma: float, q: float) -> Floats:
    """Return the q-quantile of each row's mixture. `mu` and `weight` are (row, class)."""
    result = np.empty(len(mu))
    for row in range(len(mu)):
        # Every class has its own q-quantile at mu, so the mixture's lies among them.
        low, high, x, total = np.inf, -np.inf, 0.0, 0.0
        for c in range(mu.shape[1]):
            low, high = min(low, mu[row, c]), max(high, mu[row, c])
            x, total = x + weight[row, c] * mu[row, c], total + weight[row, c]
        x = min(max(x / total, low), high)
        for attempt in range(200):
            excess, density = 0.0, 0.0
            for c in range(mu.shape[1]):
                u = (x - mu[row, c]) / sigma
                tail = math.exp(min(-q * u, (1 - q) * u))
                excess += weight[row, c] * (1 - tail) * (1 - q if u > 0 else -q)
                density += weight[row, c] * tail * q * (1 - q) / sigma
            low, high = (low, x) if excess > 0 else (x, high)
            newton = x - excess / density
            if excess == 0 or min(abs(newton - x), high - low) <= 1e-12 * sigma:
                break
            x = newton if low < newton < high and attempt < 50 else (low + high) / 2
        result[row] = x
    return result
