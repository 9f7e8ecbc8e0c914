"""Serial errors: a Gaussian copula ties each error to its unit's last one.

With states, the last error depends on the last state. So arrays here are (class, pair of states,
observation), and the pair (last state r, state s) has the number r * m + s.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.flexible import copula, interval_copula
from lqmix_pm.model.arrays import Arrays, error_design

_SHORTEST = 1e-3  # half the width of the interval that stands for an exact score


class Lags(NamedTuple):
    """How each observation's error follows its unit's last one."""

    back: Ints
    correlation: Floats
    slope: Floats  # of the correlation, in its response's rho

    @classmethod
    def of(cls, arrays: Arrays, rho: Floats, usual_lag: float) -> "Lags":
        data, errors = arrays.data, error_design(arrays)
        own = slice(data.start, data.start + len(data.y))
        lags = errors.lags.take(errors.lag[own])
        return cls(errors.back[own], *copula.correlations(rho, data.response, lags, usual_lag))


class ExactCopula:
    def __init__(self, lags: Lags, scores: Floats) -> None:
        self.lags, self.low, self.high = lags, scores, scores

    def add_to(self, log_density: Floats) -> None:
        copula.add_copula(self.low, *self.lags[:2], log_density)

    def pull_back(self, weight: Floats) -> tuple[Floats, Floats]:
        """Return the gradient in the scores, and in each observation's correlation."""
        return copula.pull_back_copula(self.low, *self.lags[:2], weight)

    def given_the_last(self) -> tuple[Floats, Floats]:
        """Return the mean and sd of each score, given the last one in each state."""
        return _given(self.lags, self.low, np.zeros(self.low.shape))


class IntervalCopula:
    def __init__(self, lags: Lags, low: Floats, high: Floats) -> None:
        self.lags, self.low, self.high = lags, low, high
        centre, half = (low + high) / 2, (high - low) / 2
        widened = np.sqrt(half**2 + _SHORTEST**2)
        self._slope = half / widened
        self._law = interval_copula.truncated(centre - widened, centre + widened)

    def add_to(self, log_density: Floats) -> None:
        interval_copula.add_copula(self._law, *self.lags[:2], log_density)

    def pull_back(self, weight: Floats) -> tuple[Floats, Floats]:
        """Return the gradient in the two ends together, and in each observation's correlation."""
        on_low, on_high, on_correlation = interval_copula.pull_back_copula(
            self._law, *self.lags[:2], weight
        )
        on_centre, on_half = (on_low + on_high) / 2, (on_high - on_low) / 2 * self._slope
        return np.array([on_centre - on_half, on_centre + on_half]), on_correlation

    def given_the_last(self) -> tuple[Floats, Floats]:
        return _given(self.lags, self._law.mean, self._law.variance)


def _given(lags: Lags, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    last, follows = np.arange(len(lags.back)) - lags.back, lags.back > 0
    mean, variance = (np.where(follows, each[..., last], 0.0) for each in (mean, variance))
    return lags.correlation * mean, np.sqrt(1 - lags.correlation**2 * (1 - variance))
