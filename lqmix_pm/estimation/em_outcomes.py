"""EM's steps for a law together with other outcomes, such as drop-out. They run in Python."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.data.extras import Extras
from lqmix_pm.kernels.em import Steps
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params

from .parallel.shards import Each, unsplit


class WithOutcomes(NamedTuple):
    steps: Steps  # the law's
    params: Params  # updated
    extras: Extras
    mixtures: dict[int, Mixture]  # of each shard, by its first observation

    @classmethod
    def of(cls, steps: Steps, params: Params, extras: Extras, each: Each) -> "WithOutcomes":
        mixtures = unsplit(each(lambda shard: (shard.data.start, Mixture(shard, params))))
        return cls(steps, params, extras, dict(mixtures))

    def set_log_emissions(self, data: Regression, residual: Floats, target: Floats) -> None:
        self.steps.set_log_emissions(data, residual, target)
        for term in self.mixtures[data.start].outcome_terms():
            target += term.log

    def maximise(
        self,
        data: Regression,
        residual: Floats,
        weight: Floats,
        coef: Floats,
        rounding: float,
        stop: Floats,
    ) -> bool:
        for outcome in self.params.law.outcomes:
            systems = map(outcome.newton_system, self.mixtures.values(), unsplit(weight))
            outcome.newton_step(np.sum(list(systems), axis=0), self.extras, self.params)
        return self.steps.maximise(data, residual, weight, coef, rounding, stop)
