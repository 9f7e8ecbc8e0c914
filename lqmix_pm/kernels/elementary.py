"""The exponential and the logarithm as polynomials: loops over the C library's do not vectorise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from lqmix_pm.data.arrays import Floats

from .jit import inlined

# A tuple's length is known to the compiler, which then unrolls the loop over it.
Coefficients = tuple[float, ...]


def polynomial(
    function: Callable[[Floats], Floats], degree: int, low: float, high: float
) -> Coefficients:
    """Interpolate on (low, high), and return the coefficients in a variable from -1 to 1."""
    fitted = Chebyshev.interpolate(function, degree, [low, high])
    return tuple(fitted.convert(kind=Polynomial, domain=[low, high]).coef[::-1].tolist())


_LOG_2 = math.log(2)
# (2**x - 1) / x for x within a half, so that exp(0) is exactly one. Its variable is 2 x.
_POWER = polynomial(lambda x: np.expm1(_LOG_2 * x) / x, 9, -0.5, 0.5)
_ATANH = tuple(2 / odd for odd in range(19, 0, -2))

# A float has 52 bits of fraction, and above them an exponent from which 1023 is subtracted.
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def horner(coefficients: Coefficients, x: float) -> float:
    """Evaluate a polynomial with an even number of coefficients, the highest first.

    Even and odd powers go apart, so that two short chains of products run side by side.
    """
    square, odd, even = x * x, coefficients[0], coefficients[1]
    for k in range(1, len(coefficients) // 2):
        odd = odd * square + coefficients[2 * k]
        even = even * square + coefficients[2 * k + 1]
    return odd * x + even


@inlined
def exp(x: float) -> float:
    """Return the exponential to 13 digits, for x under 700.

    Results under exp(-300) become zero, which keeps slow subnormal numbers out of later products.
    """
    power = x * (1 / _LOG_2)
    whole = np.rint(power)
    # Adding 2**52 leaves a whole number in a float's last bits. They then become an exponent.
    exponent = np.float64(whole + (2.0**_FRACTION_BITS + _BIAS)).view(np.int64)
    two_to_whole = np.int64(exponent << _FRACTION_BITS).view(np.float64)
    value = two_to_whole * (1.0 + (power - whole) * horner(_POWER, 2.0 * (power - whole)))
    return value if x > -300.0 else 0.0


@inlined
def log(x: float) -> float:
    """Return the logarithm of a positive number, to 15 digits."""
    # x = factor * 2**power, with the factor within a root of two of one.
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> _FRACTION_BITS
    factor = np.int64(bits - (power << _FRACTION_BITS)).view(np.float64)
    ratio = (factor - 1.0) / (factor + 1.0)
    return np.int32(power) * _LOG_2 + ratio * horner(_ATANH, ratio * ratio)
