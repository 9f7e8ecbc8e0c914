"""Which method fits which law: EM where there is an M-step, and two stages for flexible errors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import Specification
from lqmix_pm.model.extensions.dropout.parameters import Dropout
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.params import Params

from .control import Control
from .parallel.workers import Workers
from .resampling.bootstrap import BestClimb, BestEM, Refit, Replicator
from .search.rounds import Maxima, search
from .standard.problem import Problem
from .two_stage.effects import with_effects
from .two_stage.projection import Projection
from .two_stage.replicates import BothStages, Projected
from .two_stage.search import search_flexible
from .two_stage.settling import Choices

_RIVAL_GAP = 30.0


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
    if law.dropout is None:
        return _search(spec, problem, law, control, workers, given, smaller)

    # The fit that ignores drop-out shows where the classes lie, and users want to see it too.
    ignoring, smaller = (list(map(_without_dropout, each)) for each in (given, smaller))
    plain = _search(spec, problem, law.leaving(None), control, workers, ignoring, smaller)
    near = [mode.params for mode in plain.modes if mode.loglik > plain.modes[0].loglik - _RIVAL_GAP]
    starts = [*given, *(_with_dropout(problem, params) for params in near)]
    effort = len(starts) + (2 if isinstance(law, Flexible) else 24)
    if control.n_starts == 1:
        starts, effort = starts[:1], 1
    control = replace(control, n_starts=effort)
    found = _search(spec, problem, starts[-1].law, control, workers, starts, [])
    return found._replace(ignoring=plain.modes[0].params)


def _search(
    spec: Specification,
    problem: Problem,
    law: Law,
    control: Control,
    workers: Workers,
    given: Sequence[Params],
    smaller: Sequence[Params],
) -> Maxima:
    if not isinstance(law, Flexible):
        return search(problem, law, control, workers, given, smaller)
    is_open = may_be_serial(spec, problem) and not given
    choices = Choices(shrinkage=law.tuning.precision is None, serial=is_open)
    return search_flexible(problem, law, choices, control, workers, given, smaller)


def may_be_serial(spec: Specification, problem: Problem) -> bool:
    """Say whether the data are left to decide if the errors are serially correlated."""
    can_follow = problem.observations.max() > 1 and problem.extras.reach is None
    return bool(can_follow and spec.serial is None and spec.m == 1 and spec.time is not None)


def under_priors(spec: Specification, problem: Problem, law: Law) -> Law:
    """Return the law that a PyMC model has. A prior on rho stands in for BIC's choice, and its
    nodes must serve all over the posterior."""
    if not isinstance(law, Flexible):
        return law
    law = law.tuned(serial=True) if may_be_serial(spec, problem) else law
    effects = law.unit_effects
    return law.integrated(max(effects.level, 1 + (effects.count == 1))) if effects else law


def _without_dropout(params: Params) -> Params:
    law = params.law.leaving(None)
    return Params(law, params.parts[: law.n_core])


def _with_dropout(problem: Problem, params: Params) -> Params:
    dropout = Dropout()
    parts = (*params.core.parts, *dropout.start(problem.extras, problem.G, problem.m))
    return Params(params.law.leaving(dropout), parts)


def completed(
    problem: Problem, params: Params, workers: Workers, has_priors: bool = False
) -> Params:
    """Add the blocks that a law derives from a maximum."""
    if not isinstance(params.law, Flexible):
        return params
    if has_priors:
        return Projection(problem, problem.sampling.weight, params)(params, [problem.data.qtl])[0]
    return workers.here(partial(_effects, params), problem)


def replicator(
    problem: Problem,
    starts: Sequence[Params],
    control: Control,
    workers: Workers,
    refit: Refit | None,
    share: float,
) -> Replicator:
    if not isinstance(starts[0].law, Flexible):
        return BestClimb(starts, refit) if refit else BestEM(starts, control, share)
    if refit is None:
        return BothStages.of(problem, starts, control, workers, share)
    return Projected(
        BestClimb(starts, refit), Projection(problem, problem.sampling.weight, starts[0])
    )


def _effects(params: Params, problem: Problem, _: None, stop: Floats) -> Params:
    return with_effects(problem, params, problem.sampling.weight, stop)
