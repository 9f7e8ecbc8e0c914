"""EM's steps for a law together with drop-out."""

from typing import NamedTuple

from ..data.arrays import Floats, Regression
from .em import Steps
from .implied_rows import ImpliedRows
from .leaving import Hazard, add_leaving, leaving_equations, leaving_step
from .shards import compiled_methods


@compiled_methods
class WithLeaving(NamedTuple):
    law: Steps
    hazard: Hazard

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        self.law.set_log_emissions(data, residual, target)
        add_leaving(data, self.hazard, target)

    def maximise(
        self, data: Regression, rows: ImpliedRows, coef: Floats, rounding: float, stop: Floats
    ) -> bool:
        leaving_step(leaving_equations(data, self.hazard, rows.weight), self.hazard)
        return self.law.maximise(data, rows, coef, rounding, stop)
