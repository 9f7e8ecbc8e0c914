"""The scale on which a plot shows a response."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.specification import check_choice
from lqmix_pm.results.choices import SCALES
from lqmix_pm.results.prediction.scales import in_own_units, names_on


@dataclass(frozen=True)
class Shown:
    coding: Coding
    response: int
    scale: str

    @classmethod
    def of(cls, coding: Coding, response: int, scale: str) -> "Shown":
        """A left side that cannot be undone is shown as it is, and the axis says so."""
        check_choice("scale", scale, SCALES)
        try:
            in_own_units(coding, response, np.array([-0.5, 0.5]), None)
        except ValueError:
            scale = "model"
        return cls(coding, response, scale)

    @property
    def name(self) -> str:
        return names_on(self.coding, self.scale)[self.response]

    def __call__(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, np.float64)
        if self.scale == "model":
            return values
        return in_own_units(self.coding, self.response, values, None)
