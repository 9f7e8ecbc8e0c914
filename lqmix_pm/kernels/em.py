"""The EM loop. On small panels it is compiled whole, so that threads run it without a lock."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Chains, Floats, Latent, Logits, Patterns, Regression
from .forward_backward import forward_backward
from .implied_rows import check_loss, new_rows, set_log_emissions, set_residuals
from .least_squares import least_squares_step, normal_equations
from .logit import probabilities, update_logits
from .pivoting import PINNED
from .quantile_regression import quantile_regression
from .shards import driver, helper, sharded, summed
from .vectors import dot

# On the standardised scale. A perfect fit would otherwise have an infinite likelihood.
SMALLEST_SIGMA = 1e-8


# The rounding of the check loss's kink, in sigmas, below which least squares stops paying.
_FINEST_ROUNDING = 0.05


class Schedule(NamedTuple):
    """How far one climb goes, and by which steps."""

    max_iter: int
    tol: float  # converged when a plain, exact step gains less log-likelihood than this
    rounding: float  # of the first least-squares steps; zero for exact steps throughout
    rough_tol: float  # the rounding shrinks when a least-squares step gains less than this
    exact: bool  # False ends the climb where the exact steps would begin


class Point(NamedTuple):
    """Parameters that `climb` updates: one vector, and views of its parts."""

    vector: Floats
    coef: Floats
    logits: Logits
    sigma: Floats


@driver
def climb(
    data: Regression,
    chains: Chains,
    patterns: Patterns,
    unit_weight: Floats,
    qtl: Floats,
    point: Point,
    schedule: Schedule,
    stop: Floats,  # another thread sets stop[0] to end the climb early
) -> tuple[Floats, bool]:
    """Climb to the nearest maximum. Return the log-likelihood trace and whether it converged.

    While the weights still change much, an exact M-step is wasted, so least squares on a rounded
    loss stands in for it. Steps gather momentum. A step is kept only if it loses nothing, so the
    trace never falls.
    """
    vector, coef, logits, sigma = point
    G, m = logits.membership.shape[1], logits.initial.shape[1]
    residual, spare, weight = new_rows(data, G, m), new_rows(data, G, m), new_rows(data, G, m)
    trace = np.empty(schedule.max_iter + 1)
    trial, plain = np.empty(len(coef)), np.empty(len(vector))
    basis = np.full(len(coef), PINNED, np.int64)
    counts = _observation_counts(data, chains, unit_weight)
    rounding, band, iteration, streak, was_exact = schedule.rounding, 0.0, 0, 0, False

    set_residuals(data, coef, residual)
    while True:
        latent = Latent(
            probabilities(patterns.membership, logits.membership),
            probabilities(patterns.initial, logits.initial),
            probabilities(patterns.transition, logits.transition),
        )
        set_log_emissions(data, sigma, residual, spare)
        loglik, gradient = forward_backward(spare, chains, latent, unit_weight, weight)
        trace[iteration] = _total(loglik, unit_weight)
        gain = trace[iteration] - trace[iteration - 1] if iteration > 0 else np.inf

        if streak > 1 and not gain >= 0.0:  # the momentum overshot: take the plain step instead
            _assign(vector, plain)
            set_residuals(data, coef, residual)
            streak = 1
            continue
        if gain <= (schedule.tol if was_exact else schedule.rough_tol):
            if was_exact and streak <= 1:
                return trace[: iteration + 1], True
            if streak <= 1:
                rounding /= 4.0
            streak = 0
        rough, failed = rounding >= _FINEST_ROUNDING, not trace[iteration] > -np.inf
        if failed or stop[0] or iteration == schedule.max_iter or not (rough or schedule.exact):
            return trace[: iteration + 1], False

        update_logits(patterns.membership, logits.membership, latent.pi, gradient.pi)
        update_logits(patterns.initial, logits.initial, latent.delta, gradient.delta)
        update_logits(patterns.transition, logits.transition, latent.gamma, gradient.gamma)
        loss = check_loss(data, weight, residual)
        _set_sigma(sigma, loss, counts)
        _assign(trial, coef)
        if rough:
            least_squares_step(normal_equations(data, weight, residual, sigma, rounding), trial)
            set_residuals(data, trial, spare)
        else:
            band = max(band, _narrowest_band(qtl, sigma, counts, len(coef)))
            band = 1.5 * quantile_regression(
                data, weight, residual, trial, basis, spare, band, stop
            )
        new_loss = check_loss(data, weight, spare)
        if _is_no_worse(new_loss, loss, sigma):
            _assign(coef, trial)
            residual, spare = spare, residual
            _set_sigma(sigma, new_loss, counts)
        elif rough:
            rounding /= 2.0

        iteration, streak, was_exact = iteration + 1, streak + 1, not rough
        if _push_on(point, plain, streak):
            set_residuals(data, coef, residual)


@helper
def _push_on(point: Point, plain: Floats, streak: int) -> bool:
    """Go on past the M-step, by Nesterov's rule, and keep its result in `plain`.

    Returns whether a coefficient moved.
    """
    momentum, moved = (streak - 1) / (streak + 2), False
    for j in range(len(plain)):
        value = point.vector[j]
        if streak > 1 and value != plain[j]:
            point.vector[j] += momentum * (value - plain[j])
            moved |= j < len(point.coef)
        plain[j] = value
    for k in range(len(point.sigma)):
        point.sigma[k] = max(point.sigma[k], SMALLEST_SIGMA)
    return moved


@helper
def _assign(target: Floats, source: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@sharded(summed)
def _total(loglik: Floats, unit_weight: Floats) -> float:
    return dot(loglik, unit_weight)


@sharded(summed)
def _observation_counts(data: Regression, chains: Chains, unit_weight: Floats) -> Floats:
    counts = np.zeros(len(data.qtl))
    for unit in range(len(unit_weight)):
        for i in range(chains.first[unit], chains.first[unit + 1]):
            counts[data.response[i]] += unit_weight[unit]
    return counts


@helper
def _set_sigma(sigma: Floats, loss: Floats, counts: Floats) -> None:
    for k in range(len(sigma)):
        if counts[k] > 0.0:
            sigma[k] = max(loss[k] / counts[k], SMALLEST_SIGMA)


@helper
def _is_no_worse(new_loss: Floats, loss: Floats, sigma: Floats) -> bool:
    """Compare on the log-likelihood's scale, where rounding may cost a vertex a little."""
    change = 0.0
    for k in range(len(sigma)):
        change += (new_loss[k] - loss[k]) / sigma[k]
    return change <= 1e-9


@helper
def _narrowest_band(qtl: Floats, sigma: Floats, counts: Floats, n_coef: int) -> float:
    """Return a band that holds a few rows' worth of weight for each coefficient."""
    band = 1e-6
    for k in range(len(sigma)):
        band = max(band, 2.0 * n_coef * sigma[k] / (qtl[k] * (1 - qtl[k]) * max(counts[k], 1.0)))
    return band
