"""Maps from the free numbers that NUTS moves to probabilities and to ascending coefficients.

Each map also returns its log-Jacobian. Each gradient takes the map's inputs, then the gradient in
its outputs.
"""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats

from .compiler.decorators import kernel, loop
from .compiler.vectors import softmax


@kernel
def to_simplex(free: Floats) -> tuple[Floats, Floats]:
    """Return the softmax of each row with one more logit, which makes the row sum to zero."""
    rows, size = len(free), free.shape[1] + 1
    probability, log_jacobian = np.empty((rows, size)), np.empty(rows)
    for row in range(rows):
        log_jacobian[row] = math.log(size) - size * _centred_softmax(free[row], probability[row])
    return probability, log_jacobian


@kernel
def to_simplex_gradient(
    free: Floats, d_probability: Floats, d_log_jacobian: Floats
) -> tuple[Floats]:
    rows, last = free.shape
    d_free, probability = np.empty((rows, last)), np.empty(last + 1)
    for row in range(rows):
        _centred_softmax(free[row], probability)
        common = (last + 1) * d_log_jacobian[row]
        for k in range(last + 1):
            common += probability[k] * d_probability[row, k]
        d_last = probability[last] * (d_probability[row, last] - common)
        for k in range(last):
            d_free[row, k] = probability[k] * (d_probability[row, k] - common) - d_last
    return (d_free,)


@loop
def _centred_softmax(free: Floats, probability: Floats) -> float:
    """Fill `probability`, and return the logarithm of the sum of exponentials."""
    last = 0.0
    for k in range(len(free)):
        probability[k], last = free[k], last - free[k]
    probability[len(free)] = last
    largest, total = softmax(probability)
    return largest + math.log(total)


@kernel
def to_ascending(free: Floats) -> tuple[Floats, Floats]:
    """Return `free` (class, term) with its first term ascending, in steps of softplus(free).

    Softplus, unlike exp, is linear for wide gaps: a jitter of 1 then stays small.
    """
    values, log_jacobian = np.empty(free.shape), np.empty(1)
    log_jacobian[0] = 0.0
    for k in range(len(free)):
        for j in range(free.shape[1]):
            values[k, j] = free[k, j]
        if k > 0:
            gap = free[k, 0]
            tail = math.log1p(math.exp(-abs(gap)))
            values[k, 0] = values[k - 1, 0] + (gap + tail if gap > 0.0 else tail)
            log_jacobian[0] -= tail if gap > 0.0 else tail - gap
    return values, log_jacobian


@kernel
def to_ascending_gradient(free: Floats, d_values: Floats, d_log_jacobian: Floats) -> tuple[Floats]:
    d_free, above = np.empty(free.shape), 0.0
    for k in range(len(free) - 1, -1, -1):
        for j in range(free.shape[1]):
            d_free[k, j] = d_values[k, j]
        above += d_values[k, 0]
        slope = 1.0 / (1.0 + math.exp(-free[k, 0])) if k > 0 else 1.0
        d_free[k, 0] = above * slope + d_log_jacobian[0] * (1.0 - slope)
    return (d_free,)
