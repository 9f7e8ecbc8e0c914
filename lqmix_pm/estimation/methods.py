"""Which method fits which law: EM where there is an M-step, and two stages for flexible errors."""

from collections.abc import Sequence
from functools import partial

from ..data.arrays import Floats
from ..data.specification import Specification
from ..model.flexible import Flexible
from ..model.law import Law
from ..model.params import Params
from .bootstrap import BestClimb, Refit, Replicator
from .control import Control
from .flexible.effects import with_effects
from .flexible.replicates import BothStages
from .flexible.search import search_flexible
from .flexible.settling import Choices
from .problem import Problem
from .search import Maxima, search
from .workers import Workers


def find_maxima(
    spec: Specification,
    problem: Problem,
    law: Law,
    control: Control,
    workers: Workers,
    given: Sequence[Params],
    smaller: Sequence[Params],
) -> Maxima:
    """Run the global search. All values are on the standard scale."""
    law = given[0].law if given else law.rescaled(1 / problem.scaling.spread)
    if not isinstance(law, Flexible):
        return search(problem, law, control, workers, given, smaller)
    repeats = problem.observations.max() > 1
    is_open = spec.serial is None and spec.m == 1 and spec.time is not None and not given
    choices = Choices(shrinkage=law.tuning.precision is None, serial=bool(is_open and repeats))
    return search_flexible(problem, law, choices, control, workers, given, smaller)


def completed(problem: Problem, params: Params, workers: Workers) -> Params:
    """Add the blocks that a law derives from a maximum."""
    if not isinstance(params.law, Flexible):
        return params
    return workers.here(partial(_effects, params), problem)


def replicator(
    problem: Problem,
    starts: Sequence[Params],
    control: Control,
    workers: Workers,
    refit: Refit | None,
) -> Replicator:
    if isinstance(starts[0].law, Flexible):
        return BothStages.of(problem, starts, control, workers)
    return BestClimb.of(problem, starts, control, refit)


def _effects(params: Params, problem: Problem, _: None, stop: Floats) -> Params:
    return with_effects(problem, params, problem.sampling.weight, stop)
