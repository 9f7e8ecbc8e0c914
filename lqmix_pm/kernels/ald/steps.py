"""The law's part of EM. Its M-step is a weighted quantile regression."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.em import SMALLEST_SCALE, assign
from lqmix_pm.kernels.quantreg.exact import quantile_regression
from lqmix_pm.kernels.quantreg.least_squares import least_squares_step, normal_equations
from lqmix_pm.kernels.quantreg.losses import check_loss, trial_loss
from lqmix_pm.kernels.quantreg.pivoting import PINNED
from lqmix_pm.kernels.shards import compiled_methods, helper

from .density import set_log_emissions


@compiled_methods
class LaplaceSteps(NamedTuple):
    sigma: Floats  # (response,) updated
    qtl: Floats  # (response,)
    counts: Floats  # (response,) weighted observations
    leader: Ints  # (coefficient,) the one that each moves with: itself, unless it is tied
    basis: Ints  # (coefficient,) the last exact step's vertex
    band: Floats  # (1,) the largest residual that the next exact step may have to move past

    @classmethod
    def cold(cls, sigma: Floats, qtl: Floats, counts: Floats, leader: Ints) -> "LaplaceSteps":
        return cls(sigma, qtl, counts, leader, np.full(len(leader), PINNED), np.zeros(1))

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        set_log_emissions(data, self.sigma, residual, target)

    def maximise(
        self, data: Regression, residual: Floats, weight: Floats, coef: Floats, rounding: float,
        stop: Floats,
    ) -> bool:  # fmt: skip
        """While the weights still change much, an exact step is wasted, so least squares on a
        loss whose kink is rounded over `rounding` sigmas stands in for it."""
        loss, trial = check_loss(data, weight, residual), np.empty(len(coef))
        assign(trial, coef)
        _set_sigma(self, loss)
        if rounding > 0.0:
            system = normal_equations(data, weight, residual, self.sigma, rounding)
            least_squares_step(system, self.leader, trial)
            new_loss = trial_loss(data, weight, residual, trial, np.inf)
        else:
            band = max(self.band[0], _narrowest_band(self))
            new_loss, largest = quantile_regression(
                data, weight, residual, trial, self.basis, band, stop, self.leader
            )
            self.band[0] = 1.5 * largest
        gained = _is_no_worse(new_loss, loss, self.sigma)
        if gained:
            assign(coef, trial)
            _set_sigma(self, new_loss)
        return gained


@helper
def _set_sigma(steps: LaplaceSteps, loss: Floats) -> None:
    for k in range(len(steps.sigma)):
        if steps.counts[k] > 0.0:
            steps.sigma[k] = max(loss[k] / steps.counts[k], SMALLEST_SCALE)


@helper
def _is_no_worse(new_loss: Floats, loss: Floats, sigma: Floats) -> bool:
    """Compare on the log-likelihood's scale, where rounding may cost a vertex a little."""
    change = 0.0
    for k in range(len(sigma)):
        change += (new_loss[k] - loss[k]) / sigma[k]
    return change <= 1e-9


@helper
def _narrowest_band(steps: LaplaceSteps) -> float:
    """Return a band that holds a few rows' worth of weight for each coefficient."""
    band = 1e-6
    for k in range(len(steps.sigma)):
        rows = steps.qtl[k] * (1 - steps.qtl[k]) * max(steps.counts[k], 1.0)
        band = max(band, 2.0 * len(steps.basis) * steps.sigma[k] / rows)
    return band
