"""The method of each law: EM where there is an M-step, and two stages for flexible errors."""

from collections.abc import Sequence
from functools import singledispatch

from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .control import Control
from .method import Known, Method
from .parallel.workers import Workers
from .resampling.bootstrap import BestClimb, BestEM, Refit, Replicator
from .search.rounds import Maxima, search
from .standard.problem import Problem
from .two_stage.method import TwoStages

_FOLD_STARTS = 8  # for each component and state, unless n_starts is given


class EM(Method):
    extra_starts = 24

    def search(self, law: Law, known: Known, control: Control) -> Maxima:
        return search(self.problem, law, control, self.workers, *known)

    def replicator(
        self, starts: Sequence[Params], control: Control, refit: Refit | None, share: float
    ) -> Replicator:
        return BestClimb(starts, refit) if refit else BestEM(starts, control, share)

    def starts_for_a_fold(self) -> int:
        return _FOLD_STARTS * (self.problem.G + self.problem.m)


@singledispatch
def method_of(law: Law, problem: Problem, workers: Workers) -> Method:
    return EM(problem, workers)


@method_of.register
def _two_stages(law: Flexible, problem: Problem, workers: Workers) -> Method:
    return TwoStages(problem, workers)
