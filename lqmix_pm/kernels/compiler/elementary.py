"""The exponential, the logarithm and a root. Loops over the C library's do not vectorise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from lqmix_pm.data.arrays import Floats

from . import avx512
from .decorators import inlined, loop
from .intrinsics import leave_loops_plain, never_inline
from .lanes import Number, if_below, nearest_whole, on_bits


def polynomial(
    function: Callable[[Floats], Floats], degree: int, low: float, high: float
) -> Floats:
    """Interpolate on (low, high), and return the coefficients in a variable from -1 to 1."""
    fitted = Chebyshev.interpolate(function, degree, [low, high])
    return np.array(fitted.convert(kind=Polynomial, domain=[low, high]).coef[::-1], np.float64)


_LOG_2 = math.log(2)
# (2**x - 1) / x for x within a half, so that exp(0) is exactly one.
_POWER = polynomial(lambda x: np.expm1(_LOG_2 * x) / x, 9, -0.5, 0.5) * 2.0 ** np.arange(9, -1, -1)
_ATANH = 2 / np.arange(19.0, 0, -2)

# A whole number that is added to this is left in the last bits, with an exponent's bias.
_ROUNDER = 2.0**52 + 1023
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_last_bits_as_power = on_bits(("shl", 52))
# For x = factor * 2**power, with the factor within a root of two of one.
_power_in_last_bits = on_bits(("add", _ONE - _ROOT_HALF), ("lshr", 52), ("or_", 0x433 << 52))
_factor = on_bits(("sub", _ROOT_HALF), ("and_", 2**52 - 1), ("add", _ROOT_HALF))
_rough_inverse_root = on_bits(("lshr", 1), ("xor", -1), ("add", 0x5FE6EB50C7B537AA))


@inlined
def horner(coefficients: Floats, x: Number) -> Number:
    """Even and odd powers apart: two short chains of products run side by side."""
    leave_loops_plain()
    square = x * x
    odd = coefficients[0] * square + coefficients[2]
    even = coefficients[1] * square + coefficients[3]
    for k in range(4, len(coefficients), 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def exp(x: Number) -> Number:
    """Return the exponential to 13 digits, for x under 700.

    Results under exp(-300) become zero, which keeps slow subnormal numbers out of later products.
    """
    power = x * (1 / _LOG_2)
    twos = nearest_whole(power)
    value = 1.0 + (power - twos) * horner(_POWER, power - twos)
    if avx512.serves(x):
        return if_below(-300.0, x, avx512.times_two_to(value, twos), 0.0)
    return if_below(-300.0, x, _last_bits_as_power(twos + _ROUNDER) * value, 0.0)


@inlined
def log(x: Number) -> Number:
    """Return the logarithm of a positive number, to 15 digits."""
    ratio = (_factor(x) - 1.0) / (_factor(x) + 1.0)
    twos = nearest_whole(_power_in_last_bits(x) - _ROUNDER)  # rounding keeps the sums in order
    return twos * _LOG_2 + ratio * horner(_ATANH, ratio * ratio)


@inlined
def inverse_root(x: Number) -> Number:
    """Return 1 / sqrt(x) to 15 digits, by products: a root and a division take twice as long."""
    if avx512.serves(x):
        guess = avx512.rough_inverse_root(x)
    else:
        guess = _rough_inverse_root(x)
        miss = 1.0 - x * guess * guess
        guess *= 1.0 + miss * (1 / 2 + miss * (3 / 8 + miss * (5 / 16)))
    miss = 1.0 - x * guess * guess
    return guess * (1.0 + miss * (1 / 2 + miss * (3 / 8 + miss * (5 / 16))))


@loop
def exp_difference(target: Floats, value: Floats, shift: Floats) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] = exp(value[i] - shift[i])
