"""The block bootstrap. A replicate is a vector of unit weights, so no data is copied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import partial

import numpy as np

from ..data.arrays import Floats, Ints
from ..data.chains import pattern_of
from ..data.specification import LATENT_FORMULAS
from ..kernels.em import Schedule
from ..model.params import Params
from .align import matched
from .climb import Climb, climb_from
from .control import Control
from .problem import Problem
from .search import rough_tolerance
from .workers import Workers

REPLICATE_STARTS = 6

Refit = Callable[[Problem, Params, Floats, Floats], Climb]


class Failure(StrEnum):
    """Why a replicate is left out."""

    NOT_CONVERGED = auto()
    NOT_IDENTIFIED = auto()


@dataclass(frozen=True)
class Resampler:
    """Draws clusters with replacement, within strata. Without cluster=, a cluster is a unit."""

    cluster: Ints  # (unit,)
    strata: list[Ints]  # the clusters of each
    at_risk: list[tuple[Floats, Ints, int]]  # designs that can lose rank: rows, their units, rank

    @classmethod
    def of(cls, problem: Problem) -> "Resampler":
        # Number clusters and strata by their first unit, so that their labels do not matter.
        cluster, stratum = (_by_first_appearance(codes) for codes in problem.sampling[1:])
        home = stratum[np.unique(cluster, return_index=True)[1]]
        strata = np.split(np.argsort(home, kind="stable"), np.cumsum(np.bincount(home))[:-1])
        designs = [(problem.data.design.T, problem.unit)]
        for name, patterns in zip(LATENT_FORMULAS, problem.patterns, strict=True):
            owner = problem.unit if name == "transition" else np.arange(problem.n_units)
            designs.append((patterns[pattern_of(problem.chains, name)], owner))
        at_risk = [
            (rows, unit, _rank(rows))
            for rows, unit in designs
            if rows.shape[1] > 1 and _can_lose_rank(rows, cluster[unit])
        ]
        return cls(cluster, strata, at_risk)

    def counts(self, rng: np.random.Generator) -> Floats:
        """Return how often each unit is drawn."""
        drawn = np.empty(sum(map(len, self.strata)))
        for clusters in self.strata:
            # Small strata would understate the variance: draw one fewer and scale up (Rao and Wu).
            size = len(clusters)
            draws = size if len(self.strata) == 1 else size - 1
            picks = rng.integers(size, size=draws)
            drawn[clusters] = np.bincount(picks, minlength=size) * (size / draws)
        return drawn[self.cluster]

    def identifies(self, counts: Floats) -> bool:
        return all(_rank(rows[counts[unit] > 0]) == rank for rows, unit, rank in self.at_risk)


def bootstrap(
    problem: Problem,
    starts: Sequence[Params],
    numbers: Sequence[int],
    control: Control,
    workers: Workers,
    refit: Refit | None = None,
) -> dict[int, Params | Failure]:
    """Refit the replicates `numbers`, and return for each its estimate or why it failed.

    Each climbs from all `starts` and keeps the highest end, labelled like the first start.
    After Ctrl-C, only the finished replicates are returned.
    """
    # A replicate's last digits do not show in a standard error.
    schedule = Schedule(
        control.max_iter, max(control.tol, 1e-3), 0.25, rough_tolerance(problem), True
    )
    work = partial(_replicate, starts, control, refit or partial(_refit, schedule))
    done: dict[int, Params | Failure] = {}
    with workers.progress("Bootstrap", len(numbers), "replicates"):
        try:
            workers.run(work, problem, numbers, done)
        except KeyboardInterrupt:
            done = dict(done)
    return {numbers[place]: done[place] for place in sorted(done)}


def _replicate(
    starts: Sequence[Params],
    control: Control,
    refit: Refit,
    problem: Problem,
    number: int,
    stop: Floats,
) -> Params | Failure:
    resampler = problem.derived(Resampler.of)
    counts = resampler.counts(control.rng(2, number))
    if not resampler.identifies(counts):
        return Failure.NOT_IDENTIFIED
    weight = counts * problem.sampling.weight
    best = max(
        (refit(problem, start, weight, stop) for start in starts), key=lambda end: end.loglik
    )
    return matched(best.params, starts[0]) if best.converged else Failure.NOT_CONVERGED


def _refit(
    schedule: Schedule, problem: Problem, start: Params, weight: Floats, stop: Floats
) -> Climb:
    return climb_from(problem, start, schedule, stop, weight)


def _by_first_appearance(codes: Ints) -> Ints:
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def _rank(rows: Floats) -> int:
    return int((np.linalg.eigvalsh(rows.T @ rows) > 1e-11 * len(rows)).sum())


def _can_lose_rank(rows: Floats, cluster: Ints) -> bool:
    """Say no if 16 separate groups of clusters each have full rank: a replicate would miss all."""
    full = _rank(rows)
    group, rank_groups, pending = cluster % 48, 0, np.zeros(len(rows), bool)
    for k in range(48):
        pending |= group == k
        if pending.any() and _rank(rows[pending]) == full:
            rank_groups, pending = rank_groups + 1, np.zeros(len(rows), bool)
    return rank_groups < 16
