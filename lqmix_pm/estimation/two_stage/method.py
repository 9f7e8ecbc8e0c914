"""Stage 1 maximises the likelihood, and stage 2 finds the effects on a quantile."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.method import Known, Method
from lqmix_pm.estimation.parallel.blas import one_blas_thread
from lqmix_pm.estimation.resampling.bootstrap import BestClimb, Refit, Replicator
from lqmix_pm.estimation.search.rounds import Maxima, distinct, subsample
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .borrowing import Borrowing
from .effects import with_effects
from .objective import law_of
from .projection import Projection
from .quadrature import lifted
from .remainder import search_with_remainder
from .replicates import BothStages, Projected
from .search import Search
from .settling import Choices, is_at_limit, under
from .starts import reshaped
from .third_level import with_cluster_effects, with_clusters, without_clusters

_FORECAST_RHO = 0.999
_CLOSE, _RIVALS = 5.0, 3  # the maxima that climb on with the clusters' effects


class TwoStages(Method):
    extra_starts = 2

    @one_blas_thread()
    def search(self, law: Law, known: Known, control: Control) -> Maxima:
        """Look for the highest maximum of the penalised likelihood, and settle the law there."""
        assert isinstance(law, Flexible)
        if law.cluster_effects and not known.given:
            return self._search_with_clusters(law, control)
        is_open = law.tuning.may_be_serial and not known.given
        choices = Choices(shrinkage=law.tuning.precision is None, serial=is_open)
        whole, sample = Search(self.problem, choices, control, self.workers), self.problem
        if not (known.given and (control.n_starts == 1 or law.cluster_effects)):
            sample = subsample(self.problem, control.rng(9))
        has_remainder = law.unit_effects is not None and self.problem.G > 1
        with self.workers.progress(
            "Searching", None if has_remainder else control.n_starts, "starts"
        ):
            if has_remainder and not known.given and control.n_starts != 1:
                found = search_with_remainder(whole, sample, law, known)
            else:
                found = whole.conclude(replace(whole, problem=sample).explore(law, known), sample)
        best = found.modes[0].params
        return found.under(law_of(best).tuned(is_capped=is_at_limit(best)))

    def _search_with_clusters(self, law: Flexible, control: Control) -> Maxima:
        assert law.cluster_effects is not None
        problem, root = without_clusters(self.problem)
        units = TwoStages(problem, self.workers)
        found = units.search(law.without(law.cluster_effects), Known(), control)
        near = (each for each in found.modes if each.loglik > found.modes[0].loglik - _CLOSE)
        starts = [with_clusters(lifted(each.params), law.cluster_effects, root) for each in near]
        search = Search(
            self.problem, Choices(law.tuning.precision is None, False), control, self.workers
        )
        ends = [search.settled(starts[0], control.tol)]
        ends += search.climbs([under(law_of(ends[0].params), x) for x in starts[1:_RIVALS]], False)
        gain, modes = ends[0].loglik - found.modes[0].loglik, distinct(ends, self.problem)
        found = found._replace(modes=modes, logliks=[height + gain for height in found.logliks])
        return found.under(law_of(modes[0].params).tuned(is_capped=is_at_limit(modes[0].params)))

    @one_blas_thread()
    def for_forecasts(self, best: Params, control: Control) -> Params | None:
        """Where the limit on rho binds, climb on without it: forecasts need all the persistence."""
        if not law_of(best).tuning.is_capped:
            return None
        free = under(law_of(best).tuned(rho_limit=_FORECAST_RHO, is_capped=False), best)
        search = Search(self.problem, Choices(shrinkage=False, serial=False), control, self.workers)
        # Near one there are many maxima, and the law's present shape may lead to a poor one.
        starts = [lifted(free), lifted(reshaped(free, free.law.scale(free), lobed=False))]
        end = max(search.climbs(starts, count=False), key=lambda end: end.loglik)
        return end.params if np.isfinite(end.loglik) else None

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
    stage_2 = with_cluster_effects if params.law.cluster_effects else with_effects
    return Borrowing.of(problem, params)(stage_2(problem, params, problem.sampling.weight, stop))
