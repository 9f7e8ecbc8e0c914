"""Serial errors: each residual's normal score follows its unit's last one, as in an AR(1)."""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.elementary import exp, log
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import fill

from .mixture import Values
from .special import EDGE, ROOT_TWO_PI, normal_score


@kernel
def correlations(rho: Floats, response: Ints, lags: Floats, usual_lag: float) -> Floats:
    """Return (2, observation): the correlation over each lag, and its slope in rho.

    An infinite lag has none, and an unknown one is the usual one.
    """
    result = np.empty((2, len(lags)))
    for i in range(len(lags)):
        own, steps = rho[response[i]], lags[i] / usual_lag
        size = min(max(abs(own), 1e-12), 1.0 - 1e-9)
        if steps == 1.0 or math.isnan(steps):
            result[0, i], result[1, i] = math.copysign(size, own), 1.0
        elif math.isinf(steps):
            result[0, i], result[1, i] = 0.0, 0.0
        else:
            value = size**steps * (math.cos(math.pi * steps) if own < 0.0 else 1.0)
            result[0, i] = min(value, 1.0 - 1e-9)
            result[1, i] = steps * value / math.copysign(size, own)
    return result


@kernel
def normal_scores(values: Values) -> Floats:
    """Return the normal quantile of each point's probability."""
    scores = np.empty(values.points.shape)
    for c in range(len(scores)):
        for s in range(scores.shape[1]):
            x, probability, z = values.points[c, s], values.probability[c, s], scores[c, s]
            for i in range(len(z)):
                z[i] = normal_score(probability[i] + 1.0 if x[i] > 0.0 else probability[i])
    return scores


@kernel
def pull_back_scores(scores: Floats, gradient: Floats) -> None:
    """Turn a `gradient` in the scores into that in the probabilities."""
    z, target = scores.ravel(), gradient.ravel()
    for i in range(len(z)):
        target[i] *= (1.0 - 2.0 * EDGE) * ROOT_TWO_PI * exp(0.5 * z[i] * z[i])


@kernel
def add_copula(scores: Floats, back: Ints, correlation: Floats, log_density: Floats) -> None:
    """Add the copula's log density to `log_density` (class, pair of states, observation).

    Each observation follows the one `back` places before it, in the first state of the pair.
    """
    n_classes, m, n_obs = scores.shape
    before, precision, half_log = np.empty(n_obs), np.empty(n_obs), np.empty(n_obs)
    for i in range(n_obs):
        precision[i] = 1.0 / (1.0 - correlation[i] * correlation[i])
        half_log[i] = 0.5 * log(precision[i])
    for c in range(n_classes):
        for r in range(m):
            set_earlier(before, scores[c, r], back)
            for s in range(m):
                z, target = scores[c, s], log_density[c, r * m + s]
                for i in range(n_obs):
                    news = z[i] - correlation[i] * before[i]
                    target[i] += half_log[i] + 0.5 * (z[i] * z[i] - precision[i] * news * news)


@kernel
def pull_back_copula(
    scores: Floats, back: Ints, correlation: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Return the gradient in the scores, and in each observation's correlation."""
    n_classes, m, n_obs = scores.shape
    on_scores, on_correlation = np.zeros(scores.shape), np.zeros(n_obs)
    before, on_before, precision = np.empty(n_obs), np.empty(n_obs), np.empty(n_obs)
    for i in range(n_obs):
        precision[i] = 1.0 / (1.0 - correlation[i] * correlation[i])
    for c in range(n_classes):
        for r in range(m):
            set_earlier(before, scores[c, r], back)
            fill(on_before, 0.0)
            for s in range(m):
                z, w, on_z = scores[c, s], weight[c, r * m + s], on_scores[c, s]
                for i in range(n_obs):
                    news = (z[i] - correlation[i] * before[i]) * precision[i]
                    on_z[i] += w[i] * (z[i] - news)
                    on_before[i] += w[i] * news * correlation[i]
                    slope = correlation[i] * (precision[i] - news * news) + news * before[i]
                    on_correlation[i] += w[i] * slope
            add_to_earlier(on_scores[c, r], on_before, back)
    return on_scores, on_correlation


@kernel
def set_earlier(target: Floats, values: Floats, back: Ints) -> None:
    for i in range(len(target)):
        target[i] = values[i - back[i]]


@kernel
def add_to_earlier(target: Floats, values: Floats, back: Ints) -> None:
    for i in range(len(target)):
        target[i - back[i]] += values[i]
