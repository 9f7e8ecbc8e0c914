"""Growth along curves of known shape, written without the package's own simulator."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

SHAPES = {
    "line": lambda t: 3 * t,
    "bow": lambda t: 6 * t - 4 * t**2,
    "levelling off": lambda t: 4 * (1 - np.exp(-5 * t)),
    "spurt": lambda t: t + 3 / (1 + np.exp(-15 * (t - 0.6))),
    "wave": lambda t: 1.5 * np.sin(3 * np.pi * t),
    "sharp bend": lambda t: 10 * np.minimum(t, 0.3),
}
_LEVEL_SD = 0.6


class Growth(NamedTuple):
    """y = shape(t) + level + (0.4 + 0.5 t) e, from t = 0 to 1."""

    shape: str
    visits: str
    units: int = 120
    occasions: int = 11

    def simulate(self, rng):
        unit, t = np.indices((self.units, self.occasions))
        t = t / (self.occasions - 1) if self.visits == "regular" else np.sort(rng.random(t.shape))
        y = SHAPES[self.shape](t) + _LEVEL_SD * rng.normal(size=(self.units, 1))
        y += (0.4 + 0.5 * t) * rng.normal(size=t.shape)
        return pd.DataFrame({"id": unit.ravel(), "t": t.ravel(), "y": y.ravel()})

    def truth(self, t, levels):
        """Return the population's quantiles: (level, time)."""
        sd = np.hypot(_LEVEL_SD, 0.4 + 0.5 * t)
        return SHAPES[self.shape](t) + np.outer(stats.norm.ppf(levels), sd)
