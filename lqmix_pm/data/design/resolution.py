"""How finely a response is recorded, against how much it varies."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel

_NORMAL_MAD = 0.6745


class Ties(NamedTuple):
    """The distinct values of a response, and the share of the observations at each."""

    values: Floats
    shares: Floats
    n_obs: int

    @classmethod
    def of(cls, y: Floats) -> "Ties":
        values, counts = np.unique(y, return_counts=True)
        return cls(values, counts / len(y), len(y))

    @property
    def step(self) -> float:
        """Return the usual distance to the next value, or zero if most values are unique."""
        if self.shares[self.shares * self.n_obs > 1.5].sum() < 0.5 or len(self.values) < 2:
            return 0.0
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[1:], gaps[:-1])
        return float(np.quantile(nearest, 0.5, weights=self.shares, method="inverted_cdf"))


def exact_responses(panel: Panel, response: int) -> Floats:
    """Return the values that the model takes as they are: neither censored nor rounded."""
    mine, interval = panel.data.response == response, panel.extras.interval
    return panel.data.y[mine if interval is None else mine & ~interval.any(axis=0)]


def error_scale(panel: Panel, response: int) -> float:
    """Return about the errors' sd, before any fit and whatever the outliers or the classes are.

    It comes from the changes, between a unit's visits, of a robust regression's residuals.
    """
    mine = panel.data.response == response if len(panel.factors) > 1 else slice(None)
    y, design = panel.data.y[mine], panel.data.design[:, mine]
    root = np.zeros((len(design), len(factor := panel.factors[response])))
    sizes = np.linalg.norm(factor, axis=0).clip(min=1e-300)  # a smooth's columns may be dependent
    root[panel.coding.places(response)] = np.linalg.pinv(factor / sizes, 1e-12) / sizes[:, None]
    centred = residual = y - np.median(y)
    for _ in range(10):
        bound = 3 * _robust_sd(residual)
        pull = np.minimum(np.maximum(residual, -bound), bound)
        residual = residual - root.dot(design.dot(pull).dot(root)).dot(design)
    inside = ~panel.censored.any(axis=0)[mine]
    kept, unit = residual[inside], panel.unit[mine][inside]
    changes = (kept[1:] - kept[:-1])[unit[1:] == unit[:-1]] / np.sqrt(2)
    size = _robust_sd(changes) if len(changes) >= 0.2 * len(y) else 0.0
    # Responses that units mostly repeat, or that the formula fits exactly, still need a scale.
    return max(size, 0.02 * _robust_sd(residual), 1e-9 * _robust_sd(centred))


def _robust_sd(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) / _NORMAL_MAD if len(sizes) else 0.0
