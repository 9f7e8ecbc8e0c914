"""Stage 1's search. A median ALD fit, which costs little, shows it where the classes lie."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.parallel.blas import one_blas_thread
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.rounds import (
    SAME_HEIGHT,
    Maxima,
    Origin,
    Start,
    distinct,
    next_start,
    search,
    subsample,
)
from lqmix_pm.estimation.search.starts import (
    Baseline,
    baseline,
    grow,
    repeated,
    soften,
    spread_start,
    usual_moves,
)
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.laws.ald import AsymmetricLaplace
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import MEAN, RHO, SD, SHIFT, TILT, WEIGHT
from lqmix_pm.model.params import Params

from .ascent import ascend, first_metric
from .objective import law_of
from .quadrature import lifted
from .settling import Choices, settle, under

_PILOT_STARTS, _ROUND, _MOST_STARTS = 12, 4, 400
_TOL = 2e-3  # enough to rank the starts
_PROGRESS = 0.5  # a smaller gain only reshapes the kernels
_RIVAL_GAP = 30.0
_TRIAL = 6  # iterations


@one_blas_thread()
def search_flexible(
    problem: Problem,
    law: Flexible,
    choices: Choices,
    control: Control,
    workers: Workers,
    given: Sequence[Params] = (),
    smaller: Sequence[Params] = (),
) -> Maxima:
    """Look for the highest maximum of the penalised likelihood, and settle the law's settings."""
    rng = control.rng(5)
    sample = problem if control.n_starts == 1 and given else subsample(problem, rng)
    starts = [Start(Origin.GIVEN, lifted(soften(under(law, each), 1e-9)), 0) for each in given]
    with workers.progress("Searching", control.n_starts, "starts"):
        if control.n_starts == 1 and starts:
            found = _climb_all(sample, starts, Maxima([], [], []), control, workers)
        else:
            found = _explore(sample, law, choices, control, workers, starts, smaller, rng)
    return _conclude(problem, sample, found, choices, control, workers)


def _explore(
    problem: Problem,
    law: Flexible,
    choices: Choices,
    control: Control,
    workers: Workers,
    starts: list[Start],
    smaller: Sequence[Params],
    rng: np.random.Generator,
) -> Maxima:
    """Climb from the pilot's maxima, and then from neighbours until they gain nothing."""
    base, pilots = _pilot(problem, law, control, workers)
    budget = control.n_starts or _MOST_STARTS
    starts = (starts + pilots)[:budget]
    for params in (lifted(under(law, each)) for each in smaller):
        for larger in (soften(repeated(problem, params), 1e-9), grow(problem, base, params, rng)):
            starts.append(Start(Origin.SMALLER, larger, 0))
    found = Maxima([], [], [])
    if (
        law.unit_effects and problem.m == 1
    ):  # starts differ only in the law, and soon show their worth
        ends = workers.map(
            partial(_climb, min(_TRIAL, control.max_iter)), problem, [s.params for s in starts]
        )
        first = int(np.argmax([end.loglik for end in ends]))
        return found.joined(starts[first : first + 1], ends[first : first + 1], problem)
    if len(starts) >= budget or problem.G * problem.m == 1:
        return _climb_all(problem, starts, found, control, workers)

    # Heights compare only under one law, so the first ends climb again under the settled one.
    ends = workers.map(
        partial(_climb, control.max_iter), problem, [s.params for s in starts], False
    )
    first = int(np.argmax([end.loglik for end in ends]))
    rough = choices._replace(nodes=False)
    ends[first] = _settled(problem, ends[first].params, rough, 0.02, control, workers)
    law, idle = law_of(ends[first].params), 0
    starts = [s._replace(params=under(law, e.params)) for s, e in zip(starts, ends, strict=True)]
    found = _climb_all(problem, starts, found, control, workers)
    while len(found.logliks) < budget and (control.n_starts or idle < problem.G + problem.m - 1):
        base = base._replace(params=_with_shape_of(found.modes[0].params, base.params))
        count, before = min(_ROUND, budget - len(found.logliks)), found.modes[0].loglik
        starts = [_neighbour(problem, base, found.modes, place, rng) for place in range(count)]
        found = _climb_all(problem, starts, found, control, workers)
        idle = 0 if found.modes[0].loglik > before + _PROGRESS else idle + 1
    return found


def _conclude(
    problem: Problem,
    sample: Problem,
    found: Maxima,
    choices: Choices,
    control: Control,
    workers: Workers,
) -> Maxima:
    """Settle the law at the best maximum on all the data, and bring its rivals under that law."""
    leader = found.modes[0]
    rivals = [mode.params for mode in found.modes[1:] if mode.loglik > leader.loglik - _RIVAL_GAP]
    if sample is not problem:
        starts = [Start(Origin.SAMPLE, params, 0) for params in [leader.params, *rivals]]
        found = _climb_all(problem, starts, Maxima([], [], []), control, workers)
        return _conclude(problem, problem, found, choices, control, workers)
    best = _settled(problem, leader.params, choices, control.tol, control, workers)
    tasks = [under(law_of(best.params), params) for params in rivals]
    ends = workers.map(partial(_climb, control.max_iter), problem, tasks, count=False)
    modes = distinct([best, *ends], problem)
    if modes[0].loglik > best.loglik + SAME_HEIGHT:
        closed = Choices(shrinkage=False, serial=False)
        best = _settled(problem, modes[0].params, closed, control.tol, control, workers)
    modes = [best, *distinct([best._replace(trace=np.array([np.inf])), *modes], problem)[1:]]
    # The starts are reported by how far they lay below the best.
    return found._replace(
        modes=modes, logliks=[h + best.loglik - leader.loglik for h in found.logliks]
    )


def _pilot(
    problem: Problem, law: Flexible, control: Control, workers: Workers
) -> tuple[Baseline, list[Start]]:
    """Return the plain regression, and starts from the median's maxima under the ALD."""
    data, y = problem.data, problem.data.y.copy()
    for k in range(len(data.qtl)):  # one wild value would blur the ALD's classes
        ordered = np.sort(y[data.response == k])
        low, high = ordered[[skip := min(len(ordered) // 200 + 2, len(ordered) // 4), -1 - skip]]
        if low < high:
            y[data.response == k] = y[data.response == k].clip(2 * low - high, 2 * high - low)
    median = replace(problem, data=data._replace(y=y, qtl=np.full(len(data.qtl), 0.5)))
    here, ald = Workers(workers.n_jobs), AsymmetricLaplace()
    effort = Control(control.seed, 1 if control.n_starts == 1 else _PILOT_STARTS, 1e-2, 200)
    base, (best, *others) = baseline(median, ald, here), search(median, ald, effort, here).modes

    def start(origin: Origin, params: Params, lobed: bool) -> Start:
        return Start(
            origin, soften(_from_ald(problem, law, params, lobed), 0.02, usual_moves(problem)), 0
        )

    starts = [start(Origin.PILOT, best.params, lobed) for lobed in (False, True)]
    if problem.G * problem.m > 1:
        # The ALD can take an error's two lobes for classes; this start leaves them to the kernels.
        starts.append(start(Origin.SPREAD, spread_start(problem, base), lobed=True))
        near = [mode for mode in others[:2] if mode.loglik > best.loglik - _RIVAL_GAP]
        starts += [start(Origin.PILOT, mode.params, lobed=False) for mode in near]
    return base._replace(params=_from_ald(problem, law, base.params, lobed=False)), starts


def _from_ald(problem: Problem, law: Flexible, params: Params, lobed: bool) -> Params:
    one_class = params.take([0], [0])
    blank = Params(law, (*one_class.parts[:6], *law.start(problem.data)))
    own = blank.take([0] * len(params.zeta), [0] * len(params.alpha)).own
    own += tuple(law.extra_starts(problem.extras, len(params.zeta), len(params.alpha)))
    size = np.maximum(2.5 * params.law.scale(params), law.tuning.floor)  # a normal law's sd
    flexible = Params(law, (*params.parts[:6], *own)).replaced({RHO: 0.2 * law.tuning.serial})
    if law.unit_effects:  # the ALD's errors hold them too
        within = np.minimum(law.tuning.scale, 0.9 * size)
        between = np.mean(size**2 - within**2) / law.unit_effects.count
        root = np.sqrt(between) * np.eye(law.unit_effects.count)
        flexible, size = flexible.replaced({ROOT: root}), within
    return _reshaped(flexible, size, lobed)


def _reshaped(params: Params, size: Floats, lobed: bool) -> Params:
    """Lay the kernels side by side, or else one inside the other."""
    count = law_of(params).tuning.kernels
    steps = ndtri((np.arange(count) + 0.5) / count)
    mean, sd = (steps, 0.5 * np.exp(0.1 * steps)) if lobed else (0 * steps, np.exp(0.5 * steps))
    mean, sd = np.outer(size, mean), np.outer(size, sd)
    return params.replaced({MEAN: mean, SD: sd, WEIGHT: 1 / count, TILT: 0, SHIFT: 0})


def _with_shape_of(leader: Params, plain: Params) -> Params:
    """Give the plain regression the leader's law, for fresh starts to begin with."""
    return Params(leader.law, (*plain.parts[:6], *leader.take([0], [0]).core.parts[6:]))


def _neighbour(
    problem: Problem, base: Baseline, modes: list[Climb], place: int, rng: np.random.Generator
) -> Start:
    start = next_start(problem, base, [] if place == _ROUND - 1 else modes, rng)
    size = start.params.law.scale(modes[0].params) * np.exp(rng.uniform(0, 0.5))
    if start.origin is Origin.RANDOM:
        size = np.maximum(size, base.spread / 2)
    elif place % 2:
        return start
    return start._replace(params=_reshaped(start.params, size, lobed=rng.random() < 0.5))


def _settled(
    problem: Problem,
    start: Params,
    choices: Choices,
    tol: float,
    control: Control,
    workers: Workers,
) -> Climb:
    work = partial(settle, choices, tol, control.max_iter)
    return Workers(workers.n_jobs).map(work, problem, [start])[0]


def _climb_all(
    problem: Problem, starts: list[Start], found: Maxima, control: Control, workers: Workers
) -> Maxima:
    work = partial(_climb, control.max_iter)
    return found.joined(starts, workers.map(work, problem, [s.params for s in starts]), problem)


def _climb(max_iter: int, problem: Problem, start: Params, stop: Floats) -> Climb:
    tol = max(_TOL, 1e-7 * len(problem.data.y))
    metric = first_metric(problem, start)
    return ascend(problem, start, tol, max_iter, stop, problem.sampling.weight, metric)
