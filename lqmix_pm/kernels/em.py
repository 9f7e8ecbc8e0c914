"""The EM loop, for any error law: a state, a step, and the momentum rule around it.

On small panels it is compiled whole, so that threads run it without a lock.
"""

from enum import IntEnum, auto
from typing import NamedTuple, Protocol

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent, Logits, Patterns, Regression

from .compiler.old_rows import new_rows, set_residuals
from .compiler.vectors import dot
from .hmm.forward_backward import forward_backward as on_one_shard
from .hmm.logit import latent_probabilities, update_logits
from .shards import Split, driver, helper, sharded, summed

# On the standardised scale. A perfect fit would otherwise have an infinite likelihood.
SMALLEST_SCALE = 1e-8

# Rough steps with less rounding than the first no longer pay. More than the second can itself hold
# a climb far below its maximum.
_FINEST_ROUNDING, _HARMLESS_ROUNDING = 0.05, 0.25

LATE_GAIN = 60  # the most that exact steps add to rough ones, in multiples of their tolerance
_STEPS_OF_HOPE = 20  # a climb may keep its pace for so long


class Steps(Protocol):
    """An error law's part of EM. It holds views of the law's own parameters."""

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        """Fill `target` with the log density of each residual."""

    def maximise(
        self, data: Regression, residual: Floats, weight: Floats, coef: Floats, rounding: float,
        stop: Floats,
    ) -> bool:  # fmt: skip
        """Raise the weighted log density in `coef` and the law's parameters.

        `weight` is the unit's times the class's posterior probability. A `rounding` above zero
        allows a cheap, rough step. Return whether `coef` moved.
        """


class Schedule(NamedTuple):
    """How far one climb goes, and by which steps."""

    max_iter: int
    tol: float  # converged when a plain, exact step gains less log-likelihood than this
    rounding: float  # of the first rough steps; zero for exact steps throughout
    rough_tol: float  # the rounding shrinks when a rough step gains less than this
    exact: bool  # False ends the climb where the exact steps would begin
    goal: float = -np.inf  # the climb gives up once this height is out of its reach


class Point(NamedTuple):
    """Parameters that `climb` updates: one vector, and views of its parts."""

    vector: Floats
    lowest: Floats  # the least value of each entry
    coef: Floats
    logits: Logits


class _State(NamedTuple):
    iteration: int
    streak: int  # steps since the momentum was last dropped
    rounding: float  # of the next step; zero for an exact one
    was_exact: bool


class _Verdict(IntEnum):
    GO_ON = auto()
    OVERSHOT = auto()
    CONVERGED = auto()
    STOPPED = auto()


@driver
def climb(
    steps: Steps,
    data: Regression,
    chains: Chains,
    patterns: Patterns,
    unit_weight: Floats,
    point: Point,
    schedule: Schedule,
    stop: Floats,  # another thread sets stop[0] to end the climb early
) -> tuple[Floats, bool]:
    """Climb to the nearest maximum. Return the log-likelihood trace and whether it converged.

    A step is kept only if it loses nothing, so the trace never falls.
    """
    trace, plain = np.empty(schedule.max_iter + 1), np.empty(len(point.vector))
    G, m = point.logits.membership.shape[1], point.logits.initial.shape[1]
    residual, weight = new_rows(data, G, m), new_rows(data, G, m)
    state, moved = _State(0, 0, _usable(schedule.rounding), False), True
    while True:
        if moved:
            set_residuals(data, point.coef, residual)
        latent = latent_probabilities(patterns, point.logits)
        steps.set_log_emissions(data, residual, weight)
        loglik, gradient = forward_backward(weight, chains, latent, unit_weight, weight)
        trace[state.iteration] = _total(loglik, unit_weight)

        verdict, state = _judge(trace, state, schedule, stop)
        if verdict == _Verdict.OVERSHOT:
            assign(point.vector, plain)
            moved = True
            continue
        if verdict != _Verdict.GO_ON:
            return trace[: state.iteration + 1], verdict == _Verdict.CONVERGED

        for k in range(3):
            update_logits(patterns[k], point.logits[k], latent[k], gradient[k])
        gained = steps.maximise(data, residual, weight, point.coef, state.rounding, stop)
        state = _after_step(state, gained)
        moved = _push_on(point, plain, state.streak) or gained


@helper
def _judge(
    trace: Floats, state: _State, schedule: Schedule, stop: Floats
) -> tuple[_Verdict, _State]:
    """Say what the latest gain means. A small one drops the momentum, and then the rounding."""
    iteration, streak, rounding, was_exact = state
    gain = trace[iteration] - trace[iteration - 1] if iteration > 0 else np.inf
    if streak > 1 and not gain >= 0.0:
        return _Verdict.OVERSHOT, _State(iteration, 1, rounding, was_exact)
    pace = (trace[iteration] - trace[iteration - 3]) / 3 if iteration >= 3 else np.inf
    least = schedule.goal - LATE_GAIN * schedule.rough_tol - _STEPS_OF_HOPE * pace
    has_hope = trace[iteration] > least
    if gain <= (schedule.tol if was_exact else schedule.rough_tol):
        if streak <= 1 and was_exact:
            return _Verdict.CONVERGED, state
        rounding, streak = _usable(rounding / 4.0) if streak <= 1 else rounding, 0
    elif not has_hope and rounding > _HARMLESS_ROUNDING:
        rounding /= 4.0
    has_hope |= state.rounding > _HARMLESS_ROUNDING and trace[iteration] > -np.inf
    has_steps = iteration < schedule.max_iter and (rounding > 0.0 or schedule.exact)
    goes_on = has_steps and has_hope and not stop[0]
    verdict = _Verdict.GO_ON if goes_on else _Verdict.STOPPED
    return verdict, _State(iteration, streak, rounding, was_exact)


@helper
def _after_step(state: _State, gained: bool) -> _State:
    rounding = state.rounding if gained else _usable(state.rounding / 2.0)
    return _State(state.iteration + 1, state.streak + 1, rounding, state.rounding == 0.0)


@helper
def _usable(rounding: float) -> float:
    return rounding if rounding >= _FINEST_ROUNDING else 0.0


@helper
def _push_on(point: Point, plain: Floats, streak: int) -> bool:
    """Go on past the M-step, by Nesterov's rule, and keep its result in `plain`.

    Returns whether a coefficient moved.
    """
    momentum, moved = (streak - 1) / (streak + 2), False
    for j in range(len(plain)):
        value = point.vector[j]
        if streak > 1 and value != plain[j]:
            point.vector[j] = max(value + momentum * (value - plain[j]), point.lowest[j])
            moved |= j < len(point.coef)
        plain[j] = value
    return moved


@helper
def assign(target: Floats, source: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@sharded(summed)
def _total(loglik: Floats, unit_weight: Floats) -> float:
    return dot(loglik, unit_weight)


def _combined(results: Split) -> tuple[Split, Latent]:
    logliks, gradients = zip(*results.parts, strict=True)
    totals = (np.sum(parts, axis=0) for parts in zip(*gradients, strict=True))
    return results._replace(parts=list(logliks)), Latent(*totals)


@sharded(_combined)
def forward_backward(
    log_emission: Floats, chains: Chains, latent: Latent, unit_weight: Floats, smoothed: Floats
) -> tuple[Floats, Latent]:
    return on_one_shard(log_emission, chains, latent, unit_weight, smoothed)
