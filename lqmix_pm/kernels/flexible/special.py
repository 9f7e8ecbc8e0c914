"""The normal law's functions, written so that loops over them vectorise."""

import math

import numpy as np
from scipy.special import erfcx, ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.elementary import horner, log, polynomial
from lqmix_pm.kernels.jit import inlined

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# A probability is kept this far from 0 and 1, so that an outlier's normal score stays under 5.
EDGE = 5e-7


def _score_ratio(root: Floats) -> Floats:
    inside = np.exp(8 - root**2)  # 4 p (1 - p)
    width = np.sqrt(1 - inside)  # 1 - 2 p
    return -ndtri(inside / (2 + 2 * width)) / width


_LOW, _HIGH = math.sqrt(8), math.sqrt(8 - math.log(2 * EDGE * 1.7))
_MIDDLE, _PER_RADIUS = (_LOW + _HIGH) / 2, 2 / (_HIGH - _LOW)
_SCORE = polynomial(_score_ratio, 23, _LOW, _HIGH)
_SCORE_HIGH, _SCORE_LOW = _SCORE[:12], _SCORE[12:]  # the compiler unrolls only short loops
_TAIL = polynomial(lambda t: erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t), 13, 1 / 3, 1)
_ATAN = polynomial(lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), 15, 0, 1)


@inlined
def angle(y: float, x: float) -> float:
    """Return atan2(y, x) for a positive y, to 12 digits."""
    ratio = min(y, abs(x)) / max(y, abs(x))
    small = ratio * horner(_ATAN, 2.0 * ratio * ratio - 1.0)
    acute = small if y < abs(x) else math.pi / 2 - small
    return acute if x > 0.0 else math.pi - acute


@inlined
def normal_tail(z: float, bell: float) -> float:
    """Return the normal probability beyond |z| to 12 digits, given `bell` = exp(-z**2 / 2)."""
    t = 4.0 / (4.0 + abs(z))
    return bell * t * horner(_TAIL, 3.0 * t - 2.0)


@inlined
def normal_cdf(z: float, bell: float) -> float:
    tail = normal_tail(z, bell)
    return tail if z < 0.0 else 1.0 - tail


@inlined
def normal_score(p: float) -> float:
    """Return the normal quantile of `p`, once that is squeezed away from the edges."""
    p = EDGE + (1.0 - 2.0 * EDGE) * p
    root = (math.sqrt(8.0 - log(4.0 * p * (1.0 - p))) - _MIDDLE) * _PER_RADIUS
    return (2.0 * p - 1.0) * (horner(_SCORE_HIGH, root) * root**12 + horner(_SCORE_LOW, root))
