"""A bootstrap replicate repeats both stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.parallel.blas import one_blas_thread
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.resampling.bootstrap import BestClimb, Failure, highest
from lqmix_pm.estimation.search.rounds import is_large
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.extensions.normal import Frames
from lqmix_pm.model.likelihood import adapted_frames, n_classes, rule_of
from lqmix_pm.model.params import Params

from .ascent import ascend, curvature, metric_at, penalty_of, rough_curvature
from .borrowing import Borrowing
from .effects import with_effects
from .objective import law_of
from .projection import Projection
from .quadrature import lifted
from .third_level import with_cluster_effects

# A replicate's last digits do not show in a standard error. With one class, stage 1 gives the
# effects no weights, and only describes the errors.
_TOL, _TOL_OF_ONE_CLASS = 5e-3, 5e-2
# Behind normal effects the kernels' shape is so flat that later steps only fit repeated units.
_TOL_OF_NORMAL_EFFECTS = 0.4
# Its valleys also bend, so long steps fail. This share of the usual curvature curbs them.
_DAMPING = 0.1


class _Base(NamedTuple):
    """A maximum, with what all climbs from it share."""

    params: Params
    metric: Floats
    frames: Frames | None

    @classmethod
    @one_blas_thread()
    def at(cls, problem: Problem, start: Params, stop: Floats) -> "_Base":
        start, frames, damping = lifted(start), None, np.zeros(1)
        if start.law.unit_effects:
            damping = _DAMPING * rough_curvature(problem, start.core)
            if not is_large(problem):  # or they would be slow to send to workers
                frames = adapted_frames(problem, start, rule_of(start))
        bends = curvature(problem, start, frames)
        bends[np.diag_indices_from(bends)] += damping
        return cls(start, metric_at(start, bends), frames)


@dataclass(frozen=True)
class BothStages:
    """Refits a replicate, from each start with the curvature there."""

    bases: Sequence[_Base]
    borrow: Borrowing
    max_iter: int
    share: float

    @classmethod
    def of(
        cls,
        problem: Problem,
        starts: Sequence[Params],
        control: Control,
        workers: Workers,
        share: float,
    ) -> "BothStages":
        bases = Workers(workers.n_jobs).map(_Base.at, problem, starts)
        return cls(bases, Borrowing.of(problem, starts[0]), control.max_iter, share)

    def __call__(
        self, problem: Problem, weight: Floats, known: Params | None, stop: Floats
    ) -> Params | Failure:
        """`known` is the replicate's stage 1, if another quantile has fitted it."""
        drawn, fit = np.flatnonzero(weight), self.bases[0].params
        frames = [base.frames and base.frames.take(problem, drawn) for base in self.bases]
        problem, weight = problem.take_units(drawn), weight[drawn]
        if known is None:
            gives_weights = n_classes(fit) > 1 or problem.extras.interval is not None
            tol = _TOL if gives_weights else _TOL_OF_ONE_CLASS
            tol = (_TOL_OF_NORMAL_EFFECTS if fit.law.unit_effects else tol) / self.share
            ends = (
                ascend(problem, start, tol, self.max_iter, stop, weight, metric, True, own)
                for (start, metric, _), own in zip(self.bases, frames, strict=True)
            )
            best = highest(ends, fit)
            if isinstance(best, Failure):
                return best
            known = _with_smoothing_noise(best, self.bases[0].metric, weight)
        if fit.law.cluster_effects:
            return self.borrow(with_cluster_effects(problem, known, weight, stop, fit))
        # Frames follow the parameters only near their own maximum.
        near = None if problem.m > 1 else frames[0]
        return self.borrow(with_effects(problem, known, weight, stop, fit, near))


def _with_smoothing_noise(params: Params, metric: Floats, weight: Floats) -> Params:
    """Shrink a replicate's smooths towards a draw from their prior, and not towards a line.

    The replicates then vary as a posterior does, so that bands allow for the bias of smoothing
    (Nychka, 1988). The weights serve as the seed: all quantiles of one replicate share them.
    """
    if not len(bends := law_of(params).smoothing.bends):
        return params
    rng = np.random.default_rng((1e3 * weight).astype(np.int64))
    pull = rng.normal(size=len(bends)) * np.sqrt(np.diag(penalty_of(params)[1])[bends])
    return params.with_coef(params.coef + metric[: len(params.coef), bends] @ pull)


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
