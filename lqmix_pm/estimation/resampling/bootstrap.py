"""The block bootstrap. A replicate is a vector of unit weights."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.em import run_em
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.align import matched
from lqmix_pm.estimation.search.rounds import rough_tolerance
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.em import Schedule
from lqmix_pm.model.params import Params

from .identification import Design

REPLICATE_STARTS = 6
_TRACE = 1e-4  # a weight that moves nothing else

Refit = Callable[[Problem, Params, Floats, Floats], Climb]


class Failure(StrEnum):
    """Why a replicate is left out."""

    NOT_CONVERGED = auto()
    NOT_IDENTIFIED = auto()


# Fits one replicate, from its unit weights and what another quantile has found for it.
Replicator = Callable[[Problem, Floats, Params | None, Floats], Params | Failure]


def designs_of(problem: Problem, only_effects: bool = False) -> list[Design]:
    data, nuisance = problem.data, problem.nuisance
    spare = [*nuisance.penalised, *nuisance.by_unit * only_effects]
    columns = np.delete(data.design, spare, axis=0) if spare else data.design
    n_dummies = 0 if only_effects and nuisance.has_own_dummies else data.n_dummies
    designs = [Design(columns.T, problem.unit, data.dummy, n_dummies)]
    for name, patterns in zip(LATENT_FORMULAS, problem.patterns, strict=True):
        owner = problem.unit if name == "transition" else np.arange(problem.n_units)
        designs.append(Design(patterns[pattern_of(problem.chains, name)], owner))
    return designs


@dataclass(frozen=True)
class Resampler:
    """Draws clusters with replacement, within strata. Without cluster=, a cluster is a unit."""

    cluster: Ints  # (unit,)
    strata: list[Ints]  # the clusters of each
    at_risk: list[tuple[Design, int]]  # the designs that can lose rank, with their ranks
    by_unit: tuple[Design, int] | None  # the whole design, if it has columns that rest on few units

    @classmethod
    def of(cls, problem: Problem) -> "Resampler":
        # Number clusters and strata by their first unit, so that their labels do not matter.
        cluster, stratum = (by_first_appearance(codes) for codes in problem.sampling[1:])
        home = stratum[np.unique(cluster, return_index=True)[1]]
        strata = np.split(np.argsort(home, kind="stable"), np.cumsum(np.bincount(home))[:-1])
        at_risk = [(d, d.rank()) for d in designs_of(problem, True) if d.can_lose_rank(cluster)]
        whole, nuisance = designs_of(problem)[0], problem.nuisance
        is_fragile = (nuisance.by_unit or nuisance.has_own_dummies) and whole.can_lose_rank(cluster)
        return cls(cluster, strata, at_risk, (whole, whole.rank()) if is_fragile else None)

    def counts(self, rng: np.random.Generator, share: float = 1.0) -> Floats:
        """Return how often each unit is drawn, scaled up to the whole if only a `share` is."""
        drawn = np.empty(sum(map(len, self.strata)))
        for clusters in self.strata:
            # Small strata would understate the variance: draw one fewer and scale up (Rao and Wu).
            size = len(clusters)
            draws = round(share * (size if len(self.strata) == 1 else size - 1))
            picks = rng.integers(size, size=draws)
            drawn[clusters] = np.bincount(picks, minlength=size) * (size / draws)
        return drawn[self.cluster]

    def identifies(self, counts: Floats) -> bool:
        return all(each.rank(counts > 0) == rank for each, rank in self.at_risk)

    def completed(self, counts: Floats) -> Floats:
        """Where a column rests on units that were not drawn, keep a trace of them to hold it."""
        if self.by_unit is None or self.by_unit[0].rank(counts > 0) == self.by_unit[1]:
            return counts
        return np.maximum(counts, _TRACE)


@dataclass(frozen=True)
class BestClimb:
    """Climbs from all `starts` and keeps the highest end, labelled like the first start."""

    starts: Sequence[Params]
    refit: Refit

    def __call__(
        self, problem: Problem, weight: Floats, known: Params | None, stop: Floats
    ) -> Params | Failure:
        ends = (self.refit(problem, start, weight, stop) for start in self.starts)
        return highest(ends, self.starts[0])


@dataclass(frozen=True)
class BestEM:
    """Does the same by EM, on the drawn units alone."""

    starts: Sequence[Params]
    control: Control
    share: float

    def __call__(
        self, problem: Problem, weight: Floats, known: Params | None, stop: Floats
    ) -> Params | Failure:
        drawn, control, share = np.flatnonzero(weight), self.control, self.share
        # A replicate's last digits do not show in a standard error.
        tol, rough = max(control.tol, 1e-3), rough_tolerance(share * len(problem.data.y))
        schedule = Schedule(control.max_iter, tol / share, 0.25, rough / share, True)
        problem = problem.take_units(drawn)
        ends = (run_em(problem, start, schedule, stop, weight[drawn]) for start in self.starts)
        return highest(ends, self.starts[0])


def highest(ends: Iterable[Climb], reference: Params) -> Params | Failure:
    """Return the highest end, labelled like `reference`, if it converged."""
    best = max(ends, key=lambda end: end.loglik)
    return matched(best.params, reference) if best.converged else Failure.NOT_CONVERGED


def bootstrap(
    problem: Problem,
    replicator: Replicator,
    wanted: Mapping[int, Params | None],
    control: Control,
    workers: Workers,
    share: float = 1.0,
) -> dict[int, Params | Failure]:
    """Refit the replicates numbered in `wanted`, and return each one's estimate or why it failed.

    After Ctrl-C, only the finished replicates are returned.
    """
    tasks = list(wanted.items())
    done: dict[int, Params | Failure] = {}
    with workers.progress("Bootstrap", len(tasks), "replicates"):
        try:
            workers.run(partial(_replicate, replicator, control, share), problem, tasks, done)
        except KeyboardInterrupt:
            done = dict(done)
    return {tasks[place][0]: done[place] for place in sorted(done)}


def _replicate(
    replicator: Replicator,
    control: Control,
    share: float,
    problem: Problem,
    task: tuple[int, Params | None],
    stop: Floats,
) -> Params | Failure:
    resampler, (number, known) = problem.derived(Resampler.of), task
    counts = resampler.counts(control.rng(2, number), share)
    if not resampler.identifies(counts):
        return Failure.NOT_IDENTIFIED
    return replicator(problem, resampler.completed(counts) * problem.sampling.weight, known, stop)


def by_first_appearance(codes: Ints) -> Ints:
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]
