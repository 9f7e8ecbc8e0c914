"""The law's part of EM. Its M-step is a weighted quantile regression."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels import em
from lqmix_pm.kernels.em import SMALLEST_SCALE, Point, Schedule, Units, Verdict
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.logit import latent_probabilities
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.quantreg.exact import quantile_regression, quantile_regression_on_shards
from lqmix_pm.kernels.quantreg.least_squares import least_squares_step, normal_equations
from lqmix_pm.kernels.quantreg.losses import check_loss, trial_loss
from lqmix_pm.kernels.quantreg.pivoting import PINNED
from lqmix_pm.kernels.shards import total
from lqmix_pm.kernels.vectors import copy, dot

from .density import set_log_emissions

_BAND_MARGIN = 1.5  # over the largest change that the last exact step made


class LaplaceSteps(NamedTuple):
    sigma: Floats  # (response,) updated
    qtl: Floats  # (response,)
    counts: Floats  # (response,) weighted observations
    leader: Ints  # (coefficient,) the one that each moves with: itself, unless it is tied
    basis: Ints  # (coefficient,) the last exact step's vertex
    largest_change: Floats  # (1,) the largest change in a residual that the last exact step made

    @classmethod
    def cold(cls, sigma: Floats, qtl: Floats, counts: Floats, leader: Ints) -> "LaplaceSteps":
        return cls(sigma, qtl, counts, leader, np.full(len(leader), PINNED), np.zeros(1))

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        set_log_emissions(data, self.sigma, residual, target)

    def maximise(
        self,
        data: Regression,
        residual: Floats,
        weight: Floats,
        coef: Floats,
        rounding: float,
        stop: Floats,
    ) -> bool:
        """While the weights still change much, an exact step is wasted, so least squares on a
        loss whose kink is rounded over `rounding` sigmas stands in for it."""
        loss, trial = total(check_loss, data, weight, residual), coef.copy()
        _set_sigma(self, loss)
        if rounding > 0.0:
            system = total(normal_equations, data, weight, residual, self.sigma, rounding)
            least_squares_step(system, self.leader, trial)
            new_loss = total(trial_loss, data, weight, residual, trial, np.inf)
        else:
            new_loss, self.largest_change[0] = quantile_regression_on_shards(
                data, weight, residual, trial, self.basis, _band(self), stop, self.leader
            )
        return _accept(self, loss, new_loss, coef, trial)

    def climb(
        self, units: Units, point: Point, schedule: Schedule, stop: Floats
    ) -> tuple[Floats, bool]:
        return climb(self, units, point, schedule, stop)


@kernel
def climb(
    steps: LaplaceSteps, units: Units, point: Point, schedule: Schedule, stop: Floats
) -> tuple[Floats, bool]:
    """The loop of `estimation/em.py`, compiled whole for this law."""
    data, chains, patterns, unit_weight = units
    trace, plain = np.empty(schedule.max_iter + 1), np.empty(len(point.vector))
    shape = point.logits.membership.shape[1], point.logits.initial.shape[1], len(data.y)
    residual, weight = np.empty(shape), np.empty(shape)
    progress, moved = em.begin(schedule), True
    while True:
        if moved:
            set_residuals(data, point.coef, residual)
        latent = latent_probabilities(patterns, point.logits)
        set_log_emissions(data, steps.sigma, residual, weight)
        loglik, gradient = forward_backward(weight, chains, latent, unit_weight, weight)
        trace[progress.iteration] = dot(loglik, unit_weight)

        verdict, progress = em.judge(trace, progress, schedule, stop)
        if verdict == Verdict.OVERSHOT:
            copy(point.vector, plain)
            moved = True
        elif verdict == Verdict.GO_ON:
            em.update_latent(patterns, point.logits, latent, gradient)
            gained = _maximise(steps, data, residual, weight, point.coef, progress.rounding, stop)
            progress = em.after_step(progress, gained)
            moved = em.push_on(point, plain, progress.streak) or gained
        else:
            return trace[: progress.iteration + 1], verdict == Verdict.CONVERGED


@kernel
def _maximise(
    steps: LaplaceSteps,
    data: Regression,
    residual: Floats,
    weight: Floats,
    coef: Floats,
    rounding: float,
    stop: Floats,
) -> bool:
    """`LaplaceSteps.maximise`, compiled for a panel in one piece."""
    loss, trial = check_loss(data, weight, residual), np.empty(len(coef))
    copy(trial, coef)
    _set_sigma(steps, loss)
    if rounding > 0.0:
        system = normal_equations(data, weight, residual, steps.sigma, rounding)
        least_squares_step(system, steps.leader, trial)
        new_loss = trial_loss(data, weight, residual, trial, np.inf)
    else:
        new_loss, steps.largest_change[0] = quantile_regression(
            data, weight, residual, trial, steps.basis, _band(steps), stop, steps.leader
        )
    return _accept(steps, loss, new_loss, coef, trial)


@kernel
def _set_sigma(steps: LaplaceSteps, loss: Floats) -> None:
    for k in range(len(steps.sigma)):
        if steps.counts[k] > 0.0:
            steps.sigma[k] = max(loss[k] / steps.counts[k], SMALLEST_SCALE)


@kernel
def _accept(
    steps: LaplaceSteps, loss: Floats, new_loss: Floats, coef: Floats, trial: Floats
) -> bool:
    """Move to `trial` unless it is worse. Rounding may cost a vertex a little log-likelihood."""
    change = 0.0
    for k in range(len(steps.sigma)):
        change += (new_loss[k] - loss[k]) / steps.sigma[k]
    if not change <= 1e-9:
        return False
    copy(coef, trial)
    _set_sigma(steps, new_loss)
    return True


@kernel
def _band(steps: LaplaceSteps) -> float:
    """Return the largest residual that the next exact step may have to move past.

    The band holds at least a few rows' worth of weight for each coefficient.
    """
    band = max(_BAND_MARGIN * steps.largest_change[0], 1e-6)
    for k in range(len(steps.sigma)):
        rows = steps.qtl[k] * (1 - steps.qtl[k]) * max(steps.counts[k], 1.0)
        band = max(band, 2.0 * len(steps.basis) * steps.sigma[k] / rows)
    return band
