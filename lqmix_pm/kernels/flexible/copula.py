"""Serial errors: each residual's normal score follows its unit's last one, as in an AR(1)."""

import math

import numpy as np

from lqmix_pm.data.arrays import ErrorDesign, Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import apart, kernel, loop, step
from lqmix_pm.kernels.compiler.elementary import exp
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDTH
from lqmix_pm.kernels.compiler.memory import load, pointer, store
from lqmix_pm.kernels.compiler.vectors import dot

from .special import EDGE, ROOT_TWO_PI, set_normal_scores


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
def _by_observation(data: Regression, errors: ErrorDesign, rho: Floats, usual_lag: float) -> Floats:
    """Return the four `correlations` of each observation."""
    lag, result = errors.lag[data.start :], np.empty((4, len(data.y)))
    if len(errors.lags) < len(data.y):
        table = correlations(rho, errors.lags, usual_lag)
    else:  # irregular times, of which a block needs only its own
        lags, lag = np.empty(len(data.y)), np.empty(len(data.y), np.int64)
        for i in range(len(lags)):
            lags[i], lag[i] = errors.lags[errors.lag[data.start + i]], i
        table = correlations(rho, lags, usual_lag)
    for i in range(len(data.y)):
        own = table[np.uint64(data.response[i]), np.uint64(lag[i])]
        for place in range(4):
            pointer(result, i)[place * len(data.y)] = own[place]
    return result


@loop
def _set_last(target: Floats, values: Floats, back: Ints) -> None:
    never_inline()
    for i in range(len(target)):
        target[i] = values[np.uint64(i - back[i])]


@apart
def add_copula(
    data: Regression, errors: ErrorDesign, rho: Floats, usual_lag: float, score: Floats,
    log_density: Floats,
) -> None:  # fmt: skip
    """Turn the probabilities in `score` into normal scores, and add the copula's log density."""
    table, last = _by_observation(data, errors, rho, usual_lag), np.empty(len(data.y))
    value, precision, half_log = table[0], table[2], table[3]
    for g in range(len(score)):
        z, target = score[g, 0], log_density[g, 0]
        set_normal_scores(z, last)
        _set_last(last, z, errors.back[data.start :])
        for i in range(len(z)):
            news = z[i] - value[i] * last[i]
            target[i] += half_log[i] + 0.5 * (z[i] * z[i] - precision[i] * news * news)


@apart
def pull_back_copula(
    data: Regression, errors: ErrorDesign, rho: Floats, usual_lag: float, score: Floats,
    weight: Floats, on_below: Floats, on_rho: Floats,
) -> None:  # fmt: skip
    """Set the copula's gradient in each residual's probability, and add that in rho."""
    table, back = _by_observation(data, errors, rho, usual_lag), errors.back[data.start :]
    values, precisions = table[0], table[2]
    last, on_value = np.empty(len(data.y)), np.zeros(len(data.y))
    for g in range(len(score)):
        z, w, target = score[g, 0], weight[g, 0], on_below[g, 0]
        _set_last(last, z, back)
        for i in range(0, len(z), WIDTH):
            own, before, mass = load(z, i), load(last, i), load(w, i)
            value, precision = load(values, i), load(precisions, i)
            news = (own - value * before) * precision
            store(target, i, mass * (own - news))
            slope = value * (precision - news * news) + news * before
            store(on_value, i, load(on_value, i) + mass * slope)
            store(last, i, mass * news * value)
        for i in range(len(z)):
            target[np.uint64(i - back[i])] += last[i]
        for i in range(0, len(z), WIDTH):
            slope = (1.0 - 2.0 * EDGE) * ROOT_TWO_PI * exp(0.5 * load(z, i) * load(z, i))
            store(target, i, load(target, i) * slope)
    if len(on_rho) == 1:
        on_rho[0] += dot(on_value, table[1])
        return
    for i in range(len(on_value)):
        on_rho[data.response[i]] += on_value[i] * table[1, i]
