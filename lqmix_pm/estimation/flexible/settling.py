"""Choose, at a maximum, how much to shrink and whether the errors are serially correlated."""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats
from ...model.flexible import Flexible
from ...model.flexible.blocks import RHO
from ...model.params import Params
from ..climb import Climb
from ..problem import Problem
from ..search import is_large
from .ascent import ascend, curvature, first_metric, law_of, metric_at, penalty_of

_MOST_ROUNDS = 6


class Choices(NamedTuple):
    """What is still open."""

    shrinkage: bool
    serial: bool


def settle(
    choices: Choices, tol: float, max_iter: int, problem: Problem, start: Params, stop: Floats
) -> Climb:
    """Climb from near a maximum, under the settings that it supports."""

    def climb(params: Params, metric: Floats | None, tol: float) -> Climb:
        tol = max(tol, 1e-9 * len(problem.data.y)) if is_large(problem) else tol
        return ascend(problem, params, tol, max_iter, stop, problem.sampling.weight, metric)

    if choices.serial:
        law = law_of(start)
        variants = (under(law.tuned(serial=serial), start) for serial in (False, True))
        plain, serial = (climb(each, first_metric(problem, each), 0.02) for each in variants)
        price = 0.5 * np.log(problem.n_units) * len(problem.data.qtl)  # BIC's
        start = (serial if serial.loglik - plain.loglik > price else plain).params
    for _ in range(_MOST_ROUNDS):
        law, penalty, bends = law_of(start), penalty_of(start)[0], curvature(problem, start)
        precision = law.tuning.precision
        if choices.shrinkage:
            precision = penalty.learnt(precision, start.free(), bends)
        start = under(
            law.tuned(precision=precision, spared=penalty.spared(precision, bends)), start
        )
        end = climb(start, metric_at(start, bends), tol)
        if not end.loglik - end.trace[0] > 0.1:  # else the curvature was taken too far away
            break
        start = end.params
    return end


def under(law: Flexible, params: Params) -> Params:
    """Return the same values under other settings. A correlation that is new starts small."""
    moved = Params(law, params.core.parts)
    if law.tuning.serial == law_of(params).tuning.serial:
        return moved
    return moved.replaced({RHO: 0.2 * law.tuning.serial})
