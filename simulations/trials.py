"""Trials in which a treatment shifts the units, or widens their differences."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri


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
