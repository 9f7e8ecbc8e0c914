"""The rules of EM, for any error law: when to push on with momentum, to refine and to stop.

Two short loops follow them. `estimation/em.py` has the general one, in Python. The asymmetric
Laplace law has a compiled one for small panels, which threads run without a lock.
"""

from enum import IntEnum, auto
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent, Logits, Patterns, Regression

from .hmm.logit import update_logits
from .jit import inlined, kernel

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
        """Fill `target` with the log density of each residual, on one shard."""

    def maximise(
        self,
        data: Regression,
        residual: Floats,
        weight: Floats,
        coef: Floats,
        rounding: float,
        stop: Floats,
    ) -> bool:
        """Raise the weighted log density in `coef` and the law's parameters.

        `weight` is the unit's times the class's posterior probability. A `rounding` above zero
        allows a cheap, rough step. Return whether `coef` moved. On a large panel, the first three
        arguments are a `Split` each, for `shards.each` and `shards.total`.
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
    """Parameters that a climb updates: one vector, and views of its parts."""

    vector: Floats
    lowest: Floats  # the least value of each entry
    coef: Floats
    logits: Logits


class Units(NamedTuple):
    """What a climb fits. On a large panel, all but the patterns are a `Split`."""

    data: Regression
    chains: Chains
    patterns: Patterns
    weight: Floats  # (unit,)


@runtime_checkable
class CompiledSteps(Protocol):
    """Steps that bring a compiled loop of their own, for a panel in one piece."""

    def climb(
        self, units: Units, point: Point, schedule: Schedule, stop: Floats
    ) -> tuple[Floats, bool]:
        """Return the log-likelihood trace, and whether it converged."""


class Progress(NamedTuple):
    iteration: int
    streak: int  # steps since the momentum was last dropped
    rounding: float  # of the next step; zero for an exact one
    was_exact: bool


class Verdict(IntEnum):
    GO_ON = auto()
    OVERSHOT = auto()  # the momentum lost height, so go back to the plain step
    CONVERGED = auto()
    STOPPED = auto()


@kernel
def begin(schedule: Schedule) -> Progress:
    return Progress(0, 0, _usable(schedule.rounding), False)


@kernel
def judge(
    trace: Floats, progress: Progress, schedule: Schedule, stop: Floats
) -> tuple[Verdict, Progress]:
    """Say what the latest gain means. A small one drops the momentum, and then the rounding."""
    iteration, streak, rounding, was_exact = progress
    gain = trace[iteration] - trace[iteration - 1] if iteration > 0 else np.inf
    if streak > 1 and not gain >= 0.0:
        return Verdict.OVERSHOT, Progress(iteration, 1, rounding, was_exact)
    pace = (trace[iteration] - trace[iteration - 3]) / 3 if iteration >= 3 else np.inf
    least = schedule.goal - LATE_GAIN * schedule.rough_tol - _STEPS_OF_HOPE * pace
    has_hope = trace[iteration] > least
    if gain <= (schedule.tol if was_exact else schedule.rough_tol):
        if streak <= 1 and was_exact:
            return Verdict.CONVERGED, progress
        rounding, streak = _usable(rounding / 4.0) if streak <= 1 else rounding, 0
    elif not has_hope and rounding > _HARMLESS_ROUNDING:
        rounding /= 4.0
    has_hope |= progress.rounding > _HARMLESS_ROUNDING and trace[iteration] > -np.inf
    has_steps = iteration < schedule.max_iter and (rounding > 0.0 or schedule.exact)
    goes_on = has_steps and has_hope and not stop[0]
    verdict = Verdict.GO_ON if goes_on else Verdict.STOPPED
    return verdict, Progress(iteration, streak, rounding, was_exact)


@kernel
def update_latent(patterns: Patterns, logits: Logits, latent: Latent, gradient: Latent) -> None:
    """Take the M-step of pi, delta and gamma."""
    update_logits(patterns.membership, logits.membership, latent.pi, gradient.pi)
    update_logits(patterns.initial, logits.initial, latent.delta, gradient.delta)
    update_logits(patterns.transition, logits.transition, latent.gamma, gradient.gamma)


@kernel
def after_step(progress: Progress, gained: bool) -> Progress:
    rounding = progress.rounding if gained else _usable(progress.rounding / 2.0)
    return Progress(progress.iteration + 1, progress.streak + 1, rounding, progress.rounding == 0.0)


@inlined
def _usable(rounding: float) -> float:
    return rounding if rounding >= _FINEST_ROUNDING else 0.0


@kernel
def push_on(point: Point, plain: Floats, streak: int) -> bool:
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
