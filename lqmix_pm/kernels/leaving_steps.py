"""EM's steps for a law together with drop-out."""

from typing import NamedTuple

from lqmix_pm.data.arrays import Floats, Regression

from .em import Steps
from .leaving import Hazard, add_leaving, leaving_equations, leaving_step
from .shards import total


class WithLeaving(NamedTuple):
    law: Steps
    hazard: Hazard

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        self.law.set_log_emissions(data, residual, target)
        add_leaving(data, self.hazard, target)

    def maximise(
        self,
        data: Regression,
        residual: Floats,
        weight: Floats,
        coef: Floats,
        rounding: float,
        stop: Floats,
    ) -> bool:
        leaving_step(total(leaving_equations, data, self.hazard, weight), self.hazard)
        return self.law.maximise(data, residual, weight, coef, rounding, stop)
