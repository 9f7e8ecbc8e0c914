"""How finely a response is recorded, against how much it varies."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .panel import Panel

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
        gaps = np.diff(self.values)
        nearest = np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps])
        return float(np.quantile(nearest, 0.5, weights=self.shares, method="inverted_cdf"))


def exact_responses(panel: Panel, response: int) -> Floats:
    """Return the values that the model takes as they are: neither censored nor rounded."""
    mine, reach = panel.data.response == response, panel.extras.reach
    return panel.data.y[mine if reach is None else mine & ~reach.any(axis=0)]


def error_scale(panel: Panel, response: int) -> float:
    """Return about the errors' sd, before any fit and whatever the outliers or the classes are.

    It comes from the changes, between a unit's visits, of a robust regression's residuals.
    """
    mine, places = panel.data.response == response, panel.coding.places(response)
    y, design, factor = panel.data.y[mine], panel.data.design, panel.factor[:, places]
    norms = np.linalg.norm(factor, axis=0)
    root = np.zeros((len(design), len(factor)))
    root[places] = np.linalg.pinv(factor / norms) / norms[:, None]
    residual, pull = y - np.median(y), np.zeros(len(mine))
    for _ in range(10):
        reach = 3 * _robust_sd(residual)
        pull[mine] = residual.clip(-reach, reach)
        residual = residual - (root @ (design @ pull @ root) @ design)[mine]
    inside = ~panel.censored.any(axis=0)[mine]
    changes = np.diff(residual[inside])[np.diff(panel.unit[mine][inside]) == 0] / np.sqrt(2)
    size = _robust_sd(changes) if len(changes) >= 0.2 * len(y) else 0.0
    # Responses that units mostly repeat, or that the formula fits exactly, still need a scale.
    return max(size, 0.02 * _robust_sd(residual), 1e-9 * _robust_sd(y - np.median(y)))


def _robust_sd(values: Floats) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) / _NORMAL_MAD if len(sizes) else 0.0
