"""Panels as economists and schools have them, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .tails import quantile


def _table(**columns):
    unit, t = np.indices(columns["y"].shape)
    arrays = np.broadcast_arrays(unit, t, *columns.values())
    return pd.DataFrame(dict(zip(["id", "t", *columns], map(np.ravel, arrays), strict=True)))


def _errors(name, rng, shape):
    return quantile(name, rng.random(shape))


class LevelsGoWithX(NamedTuple):
    """y = level + 0.6 x + (1 + 0.25 x) e, and a unit's level follows its usual x."""

    occasions: int
    shape: str
    units: int = 400

    def simulate(self, rng):
        usual = rng.uniform(-1, 1, (self.units, 1))
        x = usual + rng.uniform(-1.5, 1.5, (self.units, self.occasions))
        tied = 1.5 * usual if self.shape == "linear" else np.exp(1.5 * usual)
        level = tied + 0.7 * rng.normal(size=usual.shape)
        return _table(x=x, y=level + 0.6 * x + (1 + 0.25 * x) * _errors("normal", rng, x.shape))

    def truth(self, levels):
        return 0.6 + 0.25 * stats.norm.ppf(levels)


class Dynamic(NamedTuple):
    """y = level + 0.5 lag(y) + 0.5 x + e, seen long after it began. x goes with the level."""

    errors: str
    occasions: int = 6
    units: int = 400
    slope: float = 0.5

    def simulate(self, rng, unseen=30):
        shape, level = (self.units, unseen + self.occasions), rng.normal(size=(self.units, 1))
        x = 0.5 * level + rng.normal(size=shape)
        y = level + 0.5 * x + _errors(self.errors, rng, shape)
        for t in range(1, shape[1]):
            y[:, t] += self.slope * y[:, t - 1]
        return _table(x=x[:, unseen:], y=y[:, unseen:])


class ThreeLevels(NamedTuple):
    """y = school + level + x + 0.5 policy + (1 + 0.3 x) e, where whole schools have the policy."""

    clusters: int
    units: int  # in each
    occasions: int = 4

    def simulate(self, rng):
        school = np.arange(self.clusters).repeat(self.units)[:, None]
        x, policy = rng.uniform(-1.5, 1.5, (len(school), self.occasions)), school % 2
        levels = 0.6 * rng.normal(size=self.clusters)[school] + 0.8 * rng.normal(size=school.shape)
        y = levels + x + 0.5 * policy + (1 + 0.3 * x) * _errors("skewed", rng, x.shape)
        return _table(school=school, x=x, policy=policy, y=y)

    def truth(self, term, levels):
        errors = quantile("skewed", np.asarray(levels))
        return 1 + 0.3 * errors if term == "x" else 0.5 + 0 * errors
