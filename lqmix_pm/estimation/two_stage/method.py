"""Stage 1 maximises the likelihood, and stage 2 finds the effects on a quantile."""

from collections.abc import Sequence
from functools import partial

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.method import Known, Method
from lqmix_pm.estimation.resampling.bootstrap import BestClimb, Refit, Replicator
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .effects import with_effects
from .projection import Projection
from .replicates import BothStages, Projected
from .search import search_flexible
from .settling import Choices


class TwoStages(Method):
    extra_starts = 2

    def search(self, law: Law, known: Known, control: Control) -> Maxima:
        assert isinstance(law, Flexible)
        is_open = law.tuning.may_be_serial and not known.given
        choices = Choices(shrinkage=law.tuning.precision is None, serial=is_open)
        return search_flexible(self.problem, law, choices, control, self.workers, *known)

    def completed(self, params: Params, has_priors: bool = False) -> Params:
        if has_priors:
            return self._projection(params)(params, [self.problem.data.qtl])[0]
        return self.workers.here(partial(_effects, params), self.problem)

    def replicator(
        self, starts: Sequence[Params], control: Control, refit: Refit | None, share: float
    ) -> Replicator:
        if refit is None:
            return BothStages.of(self.problem, starts, control, self.workers, share)
        return Projected(BestClimb(starts, refit), self._projection(starts[0]))

    def _projection(self, near: Params) -> Projection:
        return Projection(self.problem, self.problem.sampling.weight, near)


def _effects(params: Params, problem: Problem, _: None, stop: Floats) -> Params:
    return with_effects(problem, params, problem.sampling.weight, stop)
