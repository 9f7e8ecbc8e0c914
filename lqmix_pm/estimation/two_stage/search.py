"""Stage 1's search: climb from some starts, settle the law, and try neighbours of the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.method import Known
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.rounds import Maxima, Origin, Start, distinct, same_height
from lqmix_pm.estimation.search.starts import Baseline, grow, repeated, soften
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.params import Params

from .ascent import ascend, first_metric, with_level
from .objective import law_of
from .quadrature import lifted, measured
from .settling import Choices, settle, under
from .starts import RIVAL_GAP, ROUND, neighbour, pilot, with_shape_of

_MOST_STARTS = 400
_MOST_ALONE = 3  # rounds that may gain nothing, while only one start has reached the best
_TOL = 2e-3  # enough to rank the starts
_PROGRESS = 0.5  # a smaller gain only reshapes the law
_NEAR = 5.0  # with a remainder, a maximum further below the best is no rival
_BLUR = 1e-3  # of a height, for each observation
_TRIAL, _FIRST_CLIMB = 6, 40  # iterations
_NONE = Maxima([], [], [])

# Makes one more start for a round, from the best maximum so far.
Proposal = Callable[[Params, np.random.Generator], Params]


@dataclass(frozen=True)
class Search:
    problem: Problem
    choices: Choices
    control: Control
    workers: Workers

    def explore(self, law: Flexible, known: Known, proposal: Proposal | None = None) -> Maxima:
        """Climb from the known values and the pilot's maxima, and then from neighbours."""
        problem, control, rng = self.problem, self.control, self.control.rng(5)
        budget = control.n_starts or _MOST_STARTS
        starts = [Start(Origin.GIVEN, lifted(soften(under(law, p), 1e-9)), 0) for p in known.given]
        if starts and (budget == 1 or law.cluster_effects):
            return self.climb_all(starts)
        base, pilots = pilot(problem, law, control, self.workers)
        starts = (starts + pilots[: 1 if proposal else None])[:budget]
        alike = (each for each in known.smaller if each.law.counts == law.counts)
        for params in (lifted(under(law, each)) for each in alike):
            larger = soften(repeated(problem, params), 1e-9), grow(problem, base, params, rng)
            starts += [Start(Origin.SMALLER, each, 0) for each in larger]
        if law.unit_effects and problem.G * problem.m == 1:
            return self._best_after_a_trial(starts)
        if len(starts) >= budget or problem.G * problem.m == 1:
            return self.climb_all(starts)
        return self._rounds(self._under_one_law(starts), base, proposal, rng)

    def _best_after_a_trial(self, starts: list[Start]) -> Maxima:
        """With one class, starts differ only in the law, and soon show their worth."""
        ends = self.within(_TRIAL).climbs([start.params for start in starts])
        best = int(np.argmax([end.loglik for end in ends]))
        return _NONE.joined(starts[best : best + 1], ends[best : best + 1], self.problem)

    def _under_one_law(self, starts: list[Start]) -> Maxima:
        """Heights compare only under one law, so the first ends climb again once it is settled."""
        is_slow = _has_remainder(starts[0].params)
        first = self.within(_FIRST_CLIMB) if is_slow else self
        ends = first.climbs([start.params for start in starts], count=False)
        best = _first_within(ends, _NEAR if is_slow else 0.0)
        least = ends[best].loglik - (RIVAL_GAP / 2 if is_slow else np.inf)
        kept = [k for k, end in enumerate(ends) if end.loglik >= least or k == best]
        rough = replace(first, choices=self.choices._replace(nodes=False))
        ends[best] = rough.settled(ends[best].params, 0.02)
        law = law_of(ends[best].params)
        return self.climb_all([starts[k]._replace(params=under(law, ends[k].params)) for k in kept])

    def within(self, iterations: int) -> "Search":
        most = min(iterations, self.control.max_iter)
        return replace(self, control=replace(self.control, max_iter=most))

    def _rounds(
        self, found: Maxima, base: Baseline, proposal: Proposal | None, rng: np.random.Generator
    ) -> Maxima:
        problem, budget, idle = self.problem, self.control.n_starts or _MOST_STARTS, 0
        while len(found.logliks) < budget and (
            self.control.n_starts or not self._is_done(found, idle)
        ):
            best = found.modes[0]
            base = base._replace(params=with_shape_of(best.params, base.params))
            starts = [
                Start(Origin.REGROWN, proposal(best.params, rng), 0)
                if proposal and place >= ROUND / 2
                else neighbour(problem, base, found.modes, place, rng)
                for place in range(min(ROUND, budget - len(found.logliks)))
            ]
            found = self.climb_all(starts, found)
            idle = 0 if found.modes[0].loglik > best.loglik + _PROGRESS else idle + 1
        return found

    def _is_done(self, found: Maxima, idle: int) -> bool:
        # A remainder smooths away most of the components' maxima.
        G, m = self.problem.G, self.problem.m
        patience = (G // 2 if _has_remainder(found.modes[0].params) else G) + m - 1
        least = found.modes[0].loglik - _margin(self.problem, found.modes[0].params)
        is_alone = sum(height > least for height in found.logliks) == 1
        return idle >= patience + _MOST_ALONE * is_alone

    def conclude(self, found: Maxima, sample: Problem) -> Maxima:
        """Settle the law at the best maximum of a `sample`, and bring its rivals under that law."""
        if sample is not self.problem:
            near = (each for each in found.modes if each.loglik > found.modes[0].loglik - RIVAL_GAP)
            found = self.climb_all([Start(Origin.SAMPLE, _finer(each.params), 0) for each in near])
        leader, problem = found.modes[0], self.problem
        best = self.settled(leader.params, self.control.tol)
        gap = _NEAR if _has_remainder(leader.params) else RIVAL_GAP
        rivals = (each for each in found.modes[1:] if each.loglik > leader.loglik - gap)
        ends = self.climbs([under(law_of(best.params), each.params) for each in rivals], False)
        modes = distinct([best, *ends], problem)
        if modes[0].loglik > best.loglik + _margin(problem, best.params):
            closed = replace(self, choices=Choices(shrinkage=False, serial=False))
            best = closed.settled(modes[0].params, self.control.tol)
        modes = _led_by(best, modes, problem)
        # The starts are reported by how far they lay below the best.
        logliks = [height + best.loglik - leader.loglik for height in found.logliks]
        return found._replace(modes=modes, logliks=logliks)

    def settled(self, start: Params, tol: float) -> Climb:
        work = partial(settle, self.choices, tol, self.control.max_iter)
        end = Workers(self.workers.n_jobs).map(work, self.problem, [start])[0]
        return measured(self.problem, end) if self.problem.G > 1 else end

    def climbs(self, starts: Sequence[Params], count: bool = True) -> list[Climb]:
        return self.workers.map(partial(_climb, self.control.max_iter), self.problem, starts, count)

    def climb_all(self, starts: list[Start], found: Maxima = _NONE) -> Maxima:
        ends = self.climbs([start.params for start in starts])
        joined = found.joined(starts, ends, self.problem)
        if not _has_remainder(ends[0].params):
            return joined
        # The first starts need no random numbers. A later one must be truly higher to displace
        # them, so that the seed does not choose among maxima that are as good as each other.
        ends = [*found.modes[:1], *ends]
        leader = ends[_first_within(ends, _margin(self.problem, ends[0].params))]
        return joined._replace(modes=_led_by(leader, joined.modes, self.problem))


def _finer(params: Params) -> Params:
    """Give a remainder more nodes. With many units, a climb on few would follow their errors."""
    effects = params.law.unit_effects
    if effects is None or not _has_remainder(params):
        return params
    return with_level(params, effects.fine_level)


def _margin(problem: Problem, params: Params) -> float:
    """Return the gap within which two maxima are as good as each other. Under a remainder, the
    kernels have many that differ by less than the quadrature's error, which grows with the rows."""
    least = same_height(params.law)
    if not _has_remainder(params):
        return least
    return float(np.clip(_BLUR * len(problem.data.y), least, _NEAR))


def _first_within(ends: Sequence[Climb], gap: float) -> int:
    """Return the place of the first end that lies within `gap` of the highest."""
    heights = np.array([end.loglik for end in ends])
    return int(np.argmax(heights >= heights.max() - gap))


def _led_by(leader: Climb, modes: list[Climb], problem: Problem) -> list[Climb]:
    """Return `leader`, and then the maxima that lie elsewhere."""
    unbeaten = leader._replace(trace=np.array([np.inf]))
    return [leader, *distinct([unbeaten, *modes], problem)[1:]]


def _has_remainder(params: Params) -> bool:
    return params.law.unit_effects is not None and len(params.zeta) > 1


def _climb(max_iter: int, problem: Problem, start: Params, stop: Floats) -> Climb:
    tol = max(_TOL * (10 if _has_remainder(start) else 1), 1e-7 * len(problem.data.y))
    metric = first_metric(problem, start)
    end = ascend(problem, start, tol, max_iter, stop, problem.sampling.weight, metric)
    return measured(problem, end) if problem.G > 1 else end
