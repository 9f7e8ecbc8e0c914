"""Quantiles of mixtures of classes, each a mixture of normals."""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import inlined, kernel

from .special import ROOT_TWO_PI, normal_score


@kernel
def pooled_quantiles(normals: Floats, classes: Floats, first: Ints, qtl: Floats) -> Floats:
    """Return the quantile of each pool: the mixture of the classes from its `first` to the next.

    `normals` is (class, normal, 3): weight, mean and sd. `classes` is (class, 3): weight, and the
    mean and sd of the class's normal score, which are 0 and 1 unless an earlier error is known.
    """
    result = np.full(len(qtl), np.nan)
    for pool in range(len(qtl)):
        low, high, x, total, width = np.inf, -np.inf, 0.0, 0.0, np.inf
        for c in range(first[pool], first[pool + 1]):
            total += classes[c, 0]
            for k in range(normals.shape[1]):
                mean, sd = normals[c, k, 1], normals[c, k, 2]
                low, high, width = min(low, mean - 9 * sd), max(high, mean + 9 * sd), min(width, sd)
                x += classes[c, 0] * normals[c, k, 0] * (mean + sd * normal_score(qtl[pool]))
        if not total > 0.0:
            continue
        x /= total
        for attempt in range(200):
            excess, density = -qtl[pool] * total, 0.0
            for c in range(first[pool], first[pool + 1]):
                if classes[c, 0] > 1e-17 * total:
                    below, height = _class_law(normals[c], classes[c, 1], classes[c, 2], x)
                    excess += classes[c, 0] * below
                    density += classes[c, 0] * height
            low, high = (low, x) if excess > 0 else (x, high)
            newton = x - excess / density
            if excess == 0 or min(abs(newton - x), high - low) <= 1e-10 * width:
                break
            x = newton if low < newton < high and attempt < 50 else (low + high) / 2
        result[pool] = x
    return result


@inlined
def _class_law(normals: Floats, centre: float, spread: float, x: float) -> tuple[float, float]:
    """Return one class's distribution function and density at `x`."""
    below, height = 0.0, 0.0
    for k in range(len(normals)):
        z = (x - normals[k, 1]) / normals[k, 2]
        below += normals[k, 0] * 0.5 * math.erfc(-z / math.sqrt(2.0))
        height += normals[k, 0] * math.exp(-0.5 * z * z) / (ROOT_TWO_PI * normals[k, 2])
    if spread == 1.0:
        return below, height
    score = normal_score(below)
    news = (score - centre) / spread
    height *= math.exp(0.5 * (score * score - news * news)) / spread
    return 0.5 * math.erfc(-news / math.sqrt(2.0)), height
