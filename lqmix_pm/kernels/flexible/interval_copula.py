"""Serial errors where a normal score is known only to lie between two ends.

The last score is replaced by a normal law with its mean and variance within those ends. The next
one is then normal too, and its interval has a probability in closed form. An exact response is a
very short interval. All arrays of scores are (class, state, observation).
"""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.elementary import exp, log
from lqmix_pm.kernels.jit import inlined, kernel
from lqmix_pm.kernels.vectors import fill

from .copula import add_to_earlier, set_earlier
from .special import ROOT_TWO_PI, normal_tail


class Truncated(NamedTuple):
    """A standard normal law between two ends."""

    low: Floats
    high: Floats
    log_mass: Floats
    at_low: Floats  # its density at that end
    at_high: Floats
    mean: Floats
    variance: Floats


@inlined
def _between(low: float, high: float) -> tuple[float, float, float]:
    """Return the standard normal probability, and the densities at the ends over it."""
    low_bell, high_bell = exp(-0.5 * low * low), exp(-0.5 * high * high)
    low_tail, high_tail = normal_tail(low, low_bell), normal_tail(high, high_bell)
    mass = 1.0 - low_tail - high_tail if low * high < 0.0 else abs(low_tail - high_tail)
    mass = max(mass, 1e-100)
    inverse = 1.0 / (ROOT_TWO_PI * mass)
    return mass, low_bell * inverse, high_bell * inverse


@kernel
def truncated(low: Floats, high: Floats) -> Truncated:
    size = low.shape
    law = Truncated(
        low, high, np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    )
    a, b, log_mass = low.ravel(), high.ravel(), law.log_mass.ravel()
    at_a, at_b = law.at_low.ravel(), law.at_high.ravel()
    mean, variance = law.mean.ravel(), law.variance.ravel()
    for i in range(len(a)):
        mass, at_a[i], at_b[i] = _between(a[i], b[i])
        log_mass[i], mean[i] = log(mass), at_a[i] - at_b[i]
        variance[i] = max(1.0 + a[i] * at_a[i] - b[i] * at_b[i] - mean[i] * mean[i], 0.0)
    return law


@inlined
def _inverse_sd(correlation: float, last_variance: float) -> float:
    return 1.0 / math.sqrt(1.0 - correlation * correlation * (1.0 - last_variance))


@kernel
def add_copula(law: Truncated, back: Ints, correlation: Floats, log_density: Floats) -> None:
    """Add the log of each interval's probability given the last one, over that given nothing."""
    n_classes, m, n_obs = law.low.shape
    mean, variance = np.empty(n_obs), np.empty(n_obs)
    for c in range(n_classes):
        for r in range(m):
            set_earlier(mean, law.mean[c, r], back)
            set_earlier(variance, law.variance[c, r], back)
            for s in range(m):
                low, high, alone = law.low[c, s], law.high[c, s], law.log_mass[c, s]
                target = log_density[c, r * m + s]
                for i in range(n_obs):
                    centre, scale = (
                        correlation[i] * mean[i],
                        _inverse_sd(correlation[i], variance[i]),
                    )
                    mass = _between((low[i] - centre) * scale, (high[i] - centre) * scale)[0]
                    target[i] += log(mass) - alone[i]


@kernel
def pull_back_copula(
    law: Truncated, back: Ints, correlation: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the gradient in the two ends, and in each observation's correlation."""
    n_classes, m, n_obs = size = law.low.shape
    on_low, on_high, on_correlation = np.zeros(size), np.zeros(size), np.zeros(n_obs)
    mean, variance = np.empty(n_obs), np.empty(n_obs)
    by_next, on_moments = np.empty((2, n_obs)), np.empty((2, n_obs))
    for c in range(n_classes):
        for r in range(m):
            set_earlier(mean, law.mean[c, r], back)
            set_earlier(variance, law.variance[c, r], back)
            on_centre, on_spread = by_next[0], by_next[1]  # the second is in the variance
            fill(on_centre, 0.0)
            fill(on_spread, 0.0)
            for s in range(m):
                low, high, w = law.low[c, s], law.high[c, s], weight[c, r * m + s]
                alone_low, alone_high = law.at_low[c, s], law.at_high[c, s]
                on_a, on_b = on_low[c, s], on_high[c, s]
                for i in range(n_obs):
                    centre, scale = (
                        correlation[i] * mean[i],
                        _inverse_sd(correlation[i], variance[i]),
                    )
                    a, b = (low[i] - centre) * scale, (high[i] - centre) * scale
                    _, at_a, at_b = _between(a, b)
                    on_a[i] += w[i] * (alone_low[i] - at_a * scale)
                    on_b[i] += w[i] * (at_b * scale - alone_high[i])
                    on_centre[i] += w[i] * (at_a - at_b) * scale
                    on_spread[i] += w[i] * (a * at_a - b * at_b) * 0.5 * scale * scale
            for i in range(n_obs):
                through_spread = 2.0 * correlation[i] * (variance[i] - 1.0) * on_spread[i]
                on_correlation[i] += mean[i] * on_centre[i] + through_spread
                on_centre[i] *= correlation[i]
                on_spread[i] *= correlation[i] * correlation[i]
            for moment in range(2):
                fill(on_moments[moment], 0.0)
                add_to_earlier(on_moments[moment], by_next[moment], back)
            _pull_back_moments(law, (c, r), on_moments, on_low[c, r], on_high[c, r])
    return on_low, on_high, on_correlation


@kernel
def _pull_back_moments(
    law: Truncated, row: tuple[int, int], on_moments: Floats, on_low: Floats, on_high: Floats
) -> None:
    low, high, at_low, at_high = law.low[row], law.high[row], law.at_low[row], law.at_high[row]
    mean, variance, on_mean, on_variance = (
        law.mean[row],
        law.variance[row],
        on_moments[0],
        on_moments[1],
    )
    for i in range(len(low)):
        below, above = mean[i] - low[i], high[i] - mean[i]
        on_low[i] += at_low[i] * (on_mean[i] * below + on_variance[i] * (variance[i] - below**2))
        on_high[i] += at_high[i] * (on_mean[i] * above + on_variance[i] * (above**2 - variance[i]))
