"""In a small panel a tail has few rows, so stage 2 borrows a little from the law of stage 1."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.likelihood import n_classes
from lqmix_pm.model.params import Params

from .objective import at_a_quantile
from .projection import Projection

_ROWS = 200  # that the law's own effects count for
_LEAST = 0.005  # a smaller share is not worth its time


class Borrowing(NamedTuple):
    """Moves the effects part of the way to those that the law implies."""

    project: Projection | None
    share: float
    qtl: Floats

    @classmethod
    def of(cls, problem: Problem, near: Params) -> "Borrowing":
        share = _ROWS / (_ROWS + len(problem.data.y) / len(problem.data.qtl))
        if share < _LEAST or n_classes(near) == 1:  # plain regression stays what it is
            return cls(None, 0.0, problem.data.qtl)
        return cls(Projection(problem, problem.sampling.weight, near.core), share, problem.data.qtl)

    def __call__(self, params: Params) -> Params:
        if self.project is None:
            return params
        both = [params.effects.coef, self.project(params, [self.qtl])[0].effects.coef]
        coef = np.average(both, 0, [1 - self.share, self.share])
        return at_a_quantile(params, coef, params.derived[3])
