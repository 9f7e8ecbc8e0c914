"""Serial errors: each residual's normal score follows its unit's last one, as in an AR(1)."""

import math

import numpy as np

from ...data.arrays import ErrorDesign, Floats, Regression
from ..jit import kernel, step
from ..vectors import exp_difference
from .special import EDGE, ROOT_TWO_PI, normal_score


@kernel
def correlations(rho: Floats, lags: Floats, usual_lag: float) -> Floats:
    """Return for each (response, lag): the correlation, its slope in rho, 1 / (1 - its square)
    and half the log of that. An infinite lag has none, and an unknown one is the usual one."""
    table = np.empty((len(rho), len(lags), 4))
    for r in range(len(rho)):
        size = min(max(abs(rho[r]), 1e-12), 1.0 - 1e-9)
        for k in range(len(lags)):
            steps = min(lags[k] / usual_lag, 1e15) if lags[k] == lags[k] else 1.0
            value = size**steps * (math.cos(math.pi * steps) if rho[r] < 0.0 else 1.0)
            value = min(value, 1.0 - 1e-9)
            table[r, k, 0], table[r, k, 1] = (
                value,
                steps * value / (-size if rho[r] < 0.0 else size),
            )
            table[r, k, 2] = 1.0 / (1.0 - value * value)
            table[r, k, 3] = 0.5 * math.log(table[r, k, 2])
    return table


@step
def add_copula(
    data: Regression, errors: ErrorDesign, rho: Floats, usual_lag: float, score: Floats,
    log_density: Floats,
) -> None:  # fmt: skip
    """Turn the probabilities in `score` into normal scores, and add the copula's log density."""
    table = correlations(rho, errors.lags, usual_lag)
    back, lag = errors.back[data.start :], errors.lag[data.start :]
    for g in range(len(score)):
        z, target = score[g, 0], log_density[g, 0]
        for i in range(len(z)):
            z[i] = normal_score(z[i])
        for i in range(len(z)):
            r, k = np.uint64(data.response[i]), np.uint64(lag[i])
            news = z[i] - table[r, k, 0] * z[np.uint64(i - back[i])]
            target[i] += table[r, k, 3] + 0.5 * (z[i] * z[i] - table[r, k, 2] * news * news)


@step
def pull_back_copula(
    data: Regression, errors: ErrorDesign, rho: Floats, usual_lag: float, score: Floats,
    weight: Floats, on_below: Floats, on_rho: Floats,
) -> None:  # fmt: skip
    """Add the copula's gradient in each residual's probability, and in rho."""
    table, work = correlations(rho, errors.lags, usual_lag), np.zeros((3, score.shape[2]))
    back, lag = errors.back[data.start :], errors.lag[data.start :]
    half_square, bell = work[1], work[2]
    for g in range(len(score)):
        z, w, target = score[g, 0], weight[g, 0], on_below[g, 0]
        for i in range(len(z)):
            r, k, last = np.uint64(data.response[i]), np.uint64(lag[i]), np.uint64(i - back[i])
            value, precision = table[r, k, 0], table[r, k, 2]
            news = (z[i] - value * z[last]) * precision
            target[i] += w[i] * (z[i] - news)
            target[last] += w[i] * news * value
            on_rho[r] += (
                w[i] * (value * (precision - news * news) + news * z[last]) * table[r, k, 1]
            )
            half_square[i] = 0.5 * z[i] * z[i]
        exp_difference(bell, work[0], half_square)
        for i in range(len(z)):
            target[i] *= (1.0 - 2.0 * EDGE) * ROOT_TWO_PI / bell[i]
