"""The global search: rounds of fresh starts and of neighbours of the best solutions so far."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum, auto
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.em import run_em
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.em import LATE_GAIN, Schedule
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .align import distance
from .on_demand import OnDemand
from .starts import (
    Baseline,
    baseline,
    blank_start,
    grow,
    nudge,
    random_start,
    regrow,
    repeated,
    shake,
    spread_start,
)

SAME_HEIGHT = 0.05  # log-likelihoods this close count as one maximum
SAME_PLACE = 0.25  # and so do coefficients this close, in mean absolute errors
RIVAL_GAP = 15.0  # a maximum further below the best rarely overtakes it in a replicate
_ROUND, _LEADERS = 32, 8
_MOST_ROUNDS = 40
SUBSAMPLE = 10_000  # observations
_RACING = 1_000  # with fewer, climbs are so short that giving some up saves nothing


class Origin(StrEnum):
    """Where a start came from. Users see these names in `Fit.starts`."""

    GIVEN = auto()
    SPREAD = auto()
    RANDOM = auto()
    SMALLER = auto()
    REGROWN = auto()
    SHAKEN = auto()
    SAMPLE = auto()
    LIKELIHOOD = auto()
    PILOT = auto()


class Start(NamedTuple):
    origin: Origin
    params: Params
    rounding: float


class Maxima(NamedTuple):
    """The distinct maxima found, highest first, and where each start came from and ended."""

    modes: list[Climb]
    origins: list[Origin]
    logliks: list[float]
    ignoring: Params | None = None  # with other outcomes, the best maximum without them
    for_forecasts: Params | None = None  # where forecasts need other values than the best

    def under(self, law: Law) -> "Maxima":
        """Return the same values under other settings of their law."""
        modes = [mode._replace(params=Params(law, mode.params.parts)) for mode in self.modes]
        return self._replace(modes=modes)

    def joined(self, starts: Sequence[Start], ends: list[Climb], problem: Problem) -> "Maxima":
        return Maxima(
            distinct([*self.modes, *ends], problem),
            self.origins + [start.origin for start in starts],
            self.logliks + [end.loglik for end in ends],
        )


def same_height(law: Law) -> float:
    """Return the gap within which two climbs have reached one maximum. A quadrature blurs it."""
    return 10 * SAME_HEIGHT if law.unit_effects else SAME_HEIGHT


def search(
    problem: Problem,
    law: Law,
    control: Control,
    workers: Workers,
    given: Sequence[Params] = (),
    smaller: Sequence[Params] = (),
) -> Maxima:
    """Look for the highest maximum. `smaller` holds solutions with fewer components or states."""
    first = [Start(Origin.GIVEN, params, 0.25) for params in given]
    # A smaller solution, with a class repeated, keeps its height: so a larger model is never worse.
    kept = [Start(Origin.SMALLER, repeated(problem, params), 0.25) for params in smaller]
    if problem.G * problem.m == 1:  # the problem is convex
        first = first or [Start(Origin.SPREAD, blank_start(problem, law), 0.25)]
    if control.n_starts == 1 or problem.G * problem.m == 1:
        first = first or [
            Start(Origin.SPREAD, spread_start(problem, baseline(problem, law, workers)), 1.0)
        ]
        return _climb_all(problem, first + kept, Maxima([], [], []), control, workers, count=False)
    first += kept
    with workers.progress("Searching", control.n_starts, "starts"):
        if is_large(problem):
            return _search_large(problem, law, first, smaller, control, workers)
        return _search_rounds(problem, law, first, smaller, control, workers)


def _search_rounds(
    problem: Problem,
    law: Law,
    first: list[Start],
    smaller: Sequence[Params],
    control: Control,
    workers: Workers,
) -> Maxima:
    """Go on until many starts in a row gain nothing."""
    base, rng = baseline(problem, law, workers), control.rng(0)
    starts = [*first, Start(Origin.SPREAD, spread_start(problem, base), 1.0)]
    starts += [
        Start(Origin.SMALLER, grow(problem, base, p, rng), 0.25) for p in smaller for _ in range(4)
    ]
    found, idle = Maxima([], [], []), 0
    budget = control.n_starts or _ROUND * _MOST_ROUNDS
    while len(found.logliks) < budget:
        # The first round leaves some of a small budget for neighbours.
        size = min(_ROUND, budget - len(found.logliks) if found.modes else (2 * budget + 2) // 3)
        leaders = ([] if k % 2 else found.modes for k in range(len(starts), size))
        drawn = chain(starts, (next_start(problem, base, modes, rng) for modes in leaders))
        before = found.modes[0].loglik if found.modes else -np.inf
        found = _climb_all(
            problem, OnDemand(drawn, max(size, len(starts))), found, control, workers
        )
        starts, best = [], found.modes[0].loglik
        idle = 0 if best > before + SAME_HEIGHT else idle + 1
        if control.n_starts is None and idle >= _patience(problem, found):
            return _polish(problem, found, control, workers)
    return found


def _patience(problem: Problem, found: Maxima) -> int:
    """Return how many rounds must gain nothing. More classes have more maxima.

    More agreeing starts earn no earlier stop: dozens can end on a broad peak below a narrow one.
    """
    agreeing = sum(loglik > found.modes[0].loglik - SAME_HEIGHT for loglik in found.logliks)
    return (problem.G + problem.m) * (1 if agreeing >= 5 else 2)


def _polish(problem: Problem, found: Maxima, control: Control, workers: Workers) -> Maxima:
    """Try the vertices around the best: the kinks split each peak into many tiny maxima."""
    rng, before = control.rng(4), -np.inf
    while found.modes[0].loglik > before + 1e-4:
        best, before = found.modes[0], found.modes[0].loglik
        schedule = Schedule(control.max_iter, control.tol, 0.0, 0.0, True)
        tasks = [(nudge(problem, best.params, rng), schedule) for _ in range(_ROUND)]
        ends = workers.map(_climb, problem, tasks, count=False)
        higher = [end for end in ends if end.loglik > before + 1e-5]
        found = found._replace(modes=distinct([*found.modes, *higher], problem))
    return found


def _search_large(
    problem: Problem,
    law: Law,
    first: list[Start],
    smaller: Sequence[Params],
    control: Control,
    workers: Workers,
) -> Maxima:
    """Search a random sample of the units, then climb from its best maxima on all of them.

    A class too rare for the sample can still grow from the neighbours that follow.
    """
    rng = control.rng(1)
    sample = subsample(problem, rng)
    pilot = _search_rounds(sample, law, first, smaller, replace(control, tol=1e-3), workers)
    starts = first + [Start(Origin.SAMPLE, mode.params, 0.25) for mode in pilot.modes]
    found = _climb_all(problem, starts, Maxima([], [], []), control, workers)
    base = baseline(problem, law, workers)
    for _ in range(_MOST_ROUNDS):
        before = found.modes[0]
        starts = [
            Start(Origin.REGROWN, regrow(problem, base, before.params, rng), 1.0) for _ in range(6)
        ]
        found = _climb_all(problem, starts, found, control, workers)
        if found.modes[0].loglik < before.loglik + 1:
            break
    return found


def is_large(problem: Problem) -> bool:
    return len(problem.data.y) > 2 * SUBSAMPLE and problem.n_units > 1000


def subsample(problem: Problem, rng: np.random.Generator, least: int = 0) -> Problem:
    """Return some of a large panel's units, with at `least` so many rows; or a small panel."""
    if not is_large(problem):
        return problem
    count = max(problem.n_units * max(SUBSAMPLE, least) // len(problem.data.y), 500)
    count = min(count, problem.n_units)
    return problem.take_units(np.sort(rng.choice(problem.n_units, count, replace=False)))


def next_start(
    problem: Problem, base: Baseline, modes: list[Climb], rng: np.random.Generator
) -> Start:
    """Return a neighbour of one of `modes`, mostly the best, or without them a fresh start."""
    # A rounder loss hides more of the small maxima, and now and then the highest one too.
    rounding = (0.25, 1.0, 1.0, 3.0)[rng.integers(4)]
    if not modes:
        return Start(Origin.RANDOM, random_start(problem, base, rng), rounding)
    leader = modes[min(rng.geometric(0.5), len(modes)) - 1].params
    if rng.random() < 0.5:
        return Start(Origin.REGROWN, regrow(problem, base, leader, rng), rounding)
    return Start(Origin.SHAKEN, shake(problem, base, leader, rng), (0.0, 0.1, 0.5)[rng.integers(3)])


def _climb_all(
    problem: Problem,
    starts: Sequence[Start],
    found: Maxima,
    control: Control,
    workers: Workers,
    count: bool = True,
) -> Maxima:
    """Climb roughly from every start, and exactly from those that could still be the highest.

    In a race, a climb gives up once it cannot come near the best of the earlier ones.
    """
    is_race = len(problem.data.y) >= _RACING
    if is_race and not found.modes and len(starts) > 2 * _LEADERS:
        found = _climb_all(problem, starts[:_LEADERS], found, control, workers, count)
        starts = OnDemand(islice(starts, _LEADERS, None), len(starts) - _LEADERS)
    tolerance = rough_tolerance(len(problem.data.y))
    rough = Schedule(control.max_iter, control.tol, 0.0, tolerance, len(starts) == 1)
    if is_race and found.modes:
        rough = rough._replace(goal=found.modes[0].loglik - RIVAL_GAP)
    rough_tasks = ((start.params, rough._replace(rounding=start.rounding)) for start in starts)
    climbs = workers.map(_climb, problem, OnDemand(rough_tasks, len(starts)), count)

    best = max(climb.loglik for climb in [*climbs, *found.modes[:1]])
    near = best - LATE_GAIN * rough.rough_tol
    leaders = [
        k
        for k, climb in enumerate(climbs)
        if not rough.exact and (climb.loglik >= near or starts[k].rounding == 0)
    ]
    exact = rough._replace(exact=True)
    tasks = [
        (climbs[k].params, exact._replace(max_iter=control.max_iter + 1 - len(climbs[k].trace)))
        for k in leaders
    ]
    for k, end in zip(leaders, workers.map(_climb, problem, tasks, count=False), strict=True):
        climbs[k] = end._replace(trace=np.concatenate([climbs[k].trace[:-1], end.trace]))
    return found.joined(starts, climbs, problem)


def rough_tolerance(n_observations: float) -> float:
    return max(0.05, 2e-6 * n_observations)


def _climb(problem: Problem, task: tuple[Params, Schedule], stop: Floats) -> Climb:
    return run_em(problem, *task, stop)


def distinct(climbs: list[Climb], problem: Problem, most: int = 6) -> list[Climb]:
    modes: list[Climb] = []
    for climb in sorted(climbs, key=lambda climb: -climb.loglik):
        gaps = (distance(climb.params, mode.params, problem.data.qtl) for mode in modes)
        if not modes or (climb.loglik > -np.inf and all(gap > SAME_PLACE for gap in gaps)):
            modes.append(climb)
            if len(modes) == most:
                break
    return modes
