"""A bootstrap replicate repeats both stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from ...model.likelihood import n_classes
from ...model.params import Params
from ..bootstrap import BestClimb, Failure, highest
from ..control import Control
from ..problem import Problem
from ..workers import Workers
from .ascent import ascend, curvature, metric_at
from .effects import with_effects
from .projection import Projection
from .quadrature import lifted

# A replicate's last digits do not show in a standard error. With one class, stage 1 gives the
# effects no weights, and only describes the errors.
_TOL, _TOL_OF_ONE_CLASS = 5e-3, 5e-2
# Behind normal effects the kernels' shape is so flat that later steps only fit repeated units.
_TOL_OF_NORMAL_EFFECTS = 0.4


@dataclass(frozen=True)
class BothStages:
    """Refits a replicate, from each start with the curvature there."""

    starts: Sequence[Params]
    metrics: Sequence[Floats]
    max_iter: int

    @classmethod
    def of(
        cls, problem: Problem, starts: Sequence[Params], control: Control, workers: Workers
    ) -> "BothStages":
        starts = list(map(lifted, starts))
        return cls(starts, Workers(workers.n_jobs).map(_metric, problem, starts), control.max_iter)

    def __call__(
        self, problem: Problem, weight: Floats, known: Params | None, stop: Floats
    ) -> Params | Failure:
        """`known` is the replicate's stage 1, if another quantile has fitted it."""
        drawn = np.flatnonzero(weight)
        problem, weight = problem.take_units(drawn), weight[drawn]
        if known is None:
            gives_weights = n_classes(self.starts[0]) > 1 or problem.extras.reach is not None
            tol = _TOL if gives_weights else _TOL_OF_ONE_CLASS
            tol = _TOL_OF_NORMAL_EFFECTS if self.starts[0].law.unit_effects else tol
            ends = (
                ascend(problem, start, tol, self.max_iter, stop, weight, metric, is_near=True)
                for start, metric in zip(self.starts, self.metrics, strict=True)
            )
            best = highest(ends, self.starts[0])
            if isinstance(best, Failure):
                return best
            known = best
        return with_effects(problem, known, weight, stop, like=self.starts[0])


@dataclass(frozen=True)
class Projected:
    """Refits a replicate under priors, which reach the effects only through the law."""

    climb: BestClimb
    project: Projection

    def __call__(
        self, problem: Problem, weight: Floats, known: Params | None, stop: Floats
    ) -> Params | Failure:
        best = known or self.climb(problem, weight, None, stop)
        return best if isinstance(best, Failure) else self.project(best, [problem.data.qtl])[0]


def _metric(problem: Problem, start: Params, stop: Floats) -> Floats:
    return metric_at(start, curvature(problem, start))
