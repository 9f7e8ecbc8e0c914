"""Points of a mixture of normal kernels, given that they lie in an interval."""

import numpy as np
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints


def truncated_points(
    weight: Floats, mean: Floats, sd: Floats, ends: Floats, row: Ints, level: Floats
) -> Floats:
    """Return a point for each `row` and `level`. Kernels are (kernel, row), and `ends` (2, row).

    The levels run through the kernels' shares of the interval in turn, which needs no root.
    """
    low, high = (ends[:, None] - mean) / sd
    side = np.where(low > -high, -1.0, 1.0)  # in the lower tail, no digits cancel
    first = ndtr(side * low)
    span = ndtr(side * high) - first
    mass = weight * np.abs(span) + 1e-300
    upto = np.cumsum(mass, axis=0)
    target = level * upto[-1, row]
    at = (upto[:-1, row] < target).sum(axis=0) * ends.shape[1] + row
    within = 1 - (upto.take(at) - target) / mass.take(at)
    score = ndtri((first.take(at) + within * span.take(at)).clip(1e-300, 1 - 1e-16))
    return (mean.take(at) + (sd * side).take(at) * score).clip(ends[0, row], ends[1, row])
