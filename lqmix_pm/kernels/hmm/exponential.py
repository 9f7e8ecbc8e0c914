"""The exponentials of many matrices of rates, by scaling and squaring, and their gradient.

SciPy's takes each matrix apart, and has no gradient for many. These work with the exponential less
the identity, so that a short gap keeps its digits. Arrays are (state, next state, matrix).
"""

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.small_matrices import add_products, transposed
from lqmix_pm.kernels.vectors import add_scaled, fill

TERMS, REACH = 8, 0.1  # so many terms of the series give 13 digits for rows of this absolute sum


@kernel
def exponential_steps(scaled: Floats, n_squarings: int) -> Floats:
    """Return each step of Horner's rule, and then of the squarings. The last is the result."""
    m = len(scaled)
    steps = np.zeros((TERMS + 1 + n_squarings, m, m, scaled.shape[2]))
    for k in range(TERMS):
        for r in range(m):
            fill(steps[k, r, r], 1.0)
    for k in range(1, TERMS + 1):
        add_products(steps[k], 1.0 / (TERMS + 1 - k), scaled, steps[k - 1])
    for k in range(TERMS + 1, len(steps)):
        add_scaled(steps[k].ravel(), 2.0, steps[k - 1].ravel())
        add_products(steps[k], 1.0, steps[k - 1], steps[k - 1])
        for r in range(m):  # rows sum to zero, or rounding would double with each squaring
            fill(steps[k, r, r], 0.0)
            for s in range(m):
                if s != r:
                    add_scaled(steps[k, r, r], -1.0, steps[k, r, s])
    return steps


@kernel
def pull_back_exponential(scaled: Floats, steps: Floats, gradient: Floats) -> Floats:
    """Turn a gradient in the last step into that in `scaled`. It overwrites `gradient`."""
    m, on_scaled, across = len(scaled), np.zeros(scaled.shape), transposed(scaled)
    for k in range(len(steps) - 1, 0, -1):
        before, earlier = transposed(steps[k - 1]), np.zeros(scaled.shape)
        if k > TERMS:
            for r in range(m):
                for s in range(m):
                    if s != r:
                        add_scaled(gradient[r, s], -1.0, gradient[r, r])
                fill(gradient[r, r], 0.0)
            add_scaled(earlier.ravel(), 2.0, gradient.ravel())
            add_products(earlier, 1.0, gradient, before)
            add_products(earlier, 1.0, before, gradient)
        else:
            add_products(on_scaled, 1.0 / (TERMS + 1 - k), gradient, before)
            add_products(earlier, 1.0 / (TERMS + 1 - k), across, gradient)
        gradient = earlier
    return on_scaled
