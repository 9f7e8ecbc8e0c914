"""Cohorts that are seen at irregular times, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd

RATES = np.array([0.3, 0.5])  # out of each of two states


def _table(seen=None, **columns):
    unit = np.indices(columns["t"].shape)[0]
    arrays = np.broadcast_arrays(unit, *columns.values())
    table = pd.DataFrame(dict(zip(["id", *columns], map(np.ravel, arrays), strict=True)))
    return table if seen is None else table[seen.ravel()]


class Switching(NamedTuple):
    """Two states, 3 error sd apart. The treated are seen `often` times as often, and move alike."""

    often: float
    units: int = 400
    visits: int = 8

    def simulate(self, rng):
        trt = np.arange(self.units)[:, None] % 2
        gaps = rng.exponential(size=(self.units, self.visits)) / np.where(trt, self.often, 1)
        t = np.cumsum(gaps, axis=1) - gaps[:, :1]
        state = np.zeros(t.shape, int)
        for unit in range(self.units):
            now, own = 0.0, int(rng.random() < 0.3)
            while now <= t[unit, -1]:
                state[unit, t[unit] >= now] = own
                now, own = now + rng.exponential(1 / RATES[own]), 1 - own
        x = rng.normal(size=t.shape)
        return _table(t=t, trt=trt, x=x, y=3 * state + x + rng.normal(size=t.shape))


class Leaving(NamedTuple):
    """Slopes are 0.3 on average. The hazard follows `by`, and follow-up ends at time 5."""

    by: str  # "class", "slope" or "last response"
    units: int = 400
    visits: int = 8
    slope: float = 0.3

    @property
    def model(self):
        units = {"G": 2, "effects": "discrete"} if self.by == "class" else {"effects": "normal"}
        return {"group": "id", "time": "t", "random_tc": "~1 + t", **units}

    def simulate(self, rng):
        shape = self.units, self.visits
        t = np.sort(rng.uniform(0, 5, shape) * (np.arange(self.visits) > 0))
        kind = (
            rng.choice([-1, 1], (self.units, 1))
            if self.by == "class"
            else rng.normal(size=(self.units, 1))
        )
        level = 0.3 * kind + (self.by != "class") * 0.7 * rng.normal(size=kind.shape)
        y = level + (self.slope + 0.3 * kind) * t + rng.normal(size=shape)
        hazard = 0.3 * np.exp(0.5 * (y - 1) if self.by == "last response" else 1.2 * kind + 0 * y)
        wait, room = rng.exponential(size=shape) / hazard, np.diff(t, append=5.0)
        end = np.where(wait < room, t + wait, 5.0).min(axis=1, keepdims=True)
        return _table(t <= end, t=t, y=y, end=end, left=end < 5)
