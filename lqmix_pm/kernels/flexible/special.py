"""The logarithm and the normal law's functions, written so that loops over them vectorise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri

from ...data.arrays import Floats
from ..jit import inlined
from ..vectors import bits_of_float, float_from_bits, leave_loops_plain

ROOT_TWO_PI = math.sqrt(2 * math.pi)

# A probability is kept this far from 0 and 1, so that an outlier's normal score stays under 5.
EDGE = 5e-7


def _polynomial(
    function: Callable[[Floats], Floats], degree: int, low: float, high: float
) -> Floats:
    """Interpolate on (low, high), and return the coefficients in a variable from -1 to 1."""
    fitted = Chebyshev.interpolate(function, degree, [low, high])
    return np.array(fitted.convert(kind=Polynomial, domain=[low, high]).coef[::-1], np.float64)


def _score_ratio(root: Floats) -> Floats:
    inside = np.exp(8 - root**2)  # 4 p (1 - p)
    width = np.sqrt(1 - inside)  # 1 - 2 p
    return -ndtri(inside / (2 + 2 * width)) / width


_LOW, _HIGH = math.sqrt(8), math.sqrt(8 - math.log(2 * EDGE * 1.7))
_SCORE = _polynomial(_score_ratio, 23, _LOW, _HIGH)
_TAIL = _polynomial(lambda t: erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t), 13, 1 / 3, 1)
_ATAN = _polynomial(lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), 15, 0, 1)
_ATANH = 2 / np.arange(19.0, 0, -2)


@inlined
def _horner(coefficients: Floats, x: float) -> float:
    """Even and odd powers apart: two short chains of products run side by side."""
    leave_loops_plain()
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def log(x: float) -> float:
    """Return the logarithm of a positive number, to 15 digits."""
    bits = bits_of_float(x)
    twos = np.int32((bits - 0x3FE6A09E667F3BCD) >> 32) >> 20  # leaves a factor near 1
    rest = float_from_bits(bits - (np.int64(twos) << 52))
    ratio = (rest - 1.0) / (rest + 1.0)
    return twos * 0.6931471805599453 + ratio * _horner(_ATANH, ratio * ratio)


@inlined
def angle(y: float, x: float) -> float:
    """Return atan2(y, x) for a positive y, to 12 digits."""
    ratio = min(y, abs(x)) / max(y, abs(x))
    small = ratio * _horner(_ATAN, 2.0 * ratio * ratio - 1.0)
    acute = small if y < abs(x) else math.pi / 2 - small
    return acute if x > 0.0 else math.pi - acute


@inlined
def normal_cdf(z: float, bell: float) -> float:
    """Return the normal distribution function to 12 digits, given `bell` = exp(-z**2 / 2)."""
    t = 4.0 / (4.0 + abs(z))
    tail = bell * t * _horner(_TAIL, 3.0 * t - 2.0)
    return tail if z < 0.0 else 1.0 - tail


@inlined
def normal_score(p: float) -> float:
    """Return the normal quantile of `p`, once that is squeezed away from the edges."""
    p = EDGE + (1.0 - 2.0 * EDGE) * p
    root = math.sqrt(8.0 - log(4.0 * p * (1.0 - p)))
    return (2.0 * p - 1.0) * _horner(_SCORE, (2.0 * root - _LOW - _HIGH) / (_HIGH - _LOW))
