"""Trials in which a treatment shifts the units, or widens their differences."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri


class Trial(NamedTuple):
    """y = (1 + trt) u + 0.5 e if the treatment `widens`, and else u + trt + 0.5 e."""

    widens: bool
    model: str
    qtl: float = 0.1
    units: int = 600

    def simulate(self, rng, occasions=5):
        unit, t = np.indices((self.units, occasions))
        trt, u = unit % 2, rng.normal(size=(self.units, 1))
        y = ((1 + trt) * u if self.widens else u + trt) + 0.5 * rng.normal(size=t.shape)
        return pd.DataFrame(
            {"id": unit.ravel(), "t": t.ravel(), "trt": trt.ravel(), "y": y.ravel()}
        )

    @property
    def truth(self):
        return ndtri(self.qtl) * (np.sqrt(4.25) - np.sqrt(1.25)) if self.widens else 1.0


class Study(NamedTuple):
    """A contrast of the 0.1-quantile with a known value, by a model that may miss its `design`.

    shifts   y = u + trt + 0.5 e
    widens   y = (1 + trt) u + 0.5 e
    beside   the same plus 2 x, where x varies within units and is higher under treatment
    dose     y = (1 + 2 dose) u + 0.5 e, with an even dose from 0 to 1 for each unit
    leaving  y = u + 0.2 t + 0.5 e, and after a negative response 40 % leave
    """

    design: str
    model: str
    units: int = 400

    def simulate(self, rng, occasions=4):
        unit, t = np.indices((self.units, occasions))
        trt, u, dose = unit % 2, rng.normal(size=(self.units, 1)), rng.random((self.units, 1))
        x, e = rng.normal(size=(2, *t.shape))
        x += trt
        levels = {
            "shifts": u + trt,
            "widens": (1 + trt) * u,
            "beside": (1 + trt) * u + 2 * x,
            "dose": (1 + 2 * dose) * u,
            "leaving": u + 0.2 * t,
        }
        y = levels[self.design] + 0.5 * e
        leaves = (y < 0) & (rng.random(t.shape) < 0.4) & (self.design == "leaving")
        stays = leaves.cumsum(axis=1) == leaves
        columns = {"id": unit, "t": t, "trt": trt, "x": x, "dose": dose[unit, 0], "y": y}
        return pd.DataFrame({name: values[stays] for name, values in columns.items()})

    @property
    def question(self):
        """Return the formula, the covariate and its two values."""
        return {
            "beside": ("y ~ trt + x", "trt", (0, 1)),
            "dose": ("y ~ dose", "dose", (0.1, 0.9)),
            "leaving": ("y ~ t", "t", (0, 3)),
        }.get(self.design, ("y ~ trt", "trt", (0, 1)))

    @property
    def truth(self):
        def quantile(sd, means=(0,)):
            return brentq(lambda y: ndtr((y - np.array(means)) / sd).mean() - 0.1, -50, 50)

        return {
            "shifts": 1.0,
            "widens": quantile(np.sqrt(4.25)) - quantile(np.sqrt(1.25)),
            "beside": quantile(np.sqrt(8.25), (0, 2)) - quantile(np.sqrt(5.25), (0, 2)),
            "dose": quantile(np.hypot(2.8, 0.5)) - quantile(np.hypot(1.2, 0.5)),
            "leaving": 0.6,
        }[self.design]
