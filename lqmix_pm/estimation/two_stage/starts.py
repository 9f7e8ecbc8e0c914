"""Starts for stage 1. A median ALD fit, which costs little, shows where the classes lie."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.rounds import Origin, Start, next_start, search
from lqmix_pm.estimation.search.starts import Baseline, baseline, soften, spread_start, usual_moves
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.laws.ald import AsymmetricLaplace
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import MEAN, RHO, SD, SHIFT, TILT, WEIGHT
from lqmix_pm.model.params import Params

from .objective import law_of

_PILOT_STARTS = 12
ROUND = 4  # neighbours
RIVAL_GAP = 30.0


def pilot(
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
        # The ALD can take an error's two lobes for classes; this start leaves them to the law.
        starts.append(start(Origin.SPREAD, spread_start(problem, base), lobed=True))
        near = [mode for mode in others[:2] if mode.loglik > best.loglik - RIVAL_GAP]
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
    return reshaped(flexible, size, lobed)


def reshaped(params: Params, size: Floats, lobed: bool) -> Params:
    """Lay the normals side by side, or else one inside the other."""
    count = law_of(params).tuning.kernels
    steps = ndtri((np.arange(count) + 0.5) / count)
    mean, sd = (steps, 0.5 * np.exp(0.1 * steps)) if lobed else (0 * steps, np.exp(0.5 * steps))
    mean, sd = np.outer(size, mean), np.outer(size, sd)
    return params.replaced({MEAN: mean, SD: sd, WEIGHT: 1 / count, TILT: 0, SHIFT: 0})


def with_shape_of(leader: Params, plain: Params) -> Params:
    """Give the plain regression the leader's law, for fresh starts to begin with."""
    return Params(leader.law, (*plain.parts[:6], *leader.take([0], [0]).core.parts[6:]))


def neighbour(
    problem: Problem, base: Baseline, modes: list[Climb], place: int, rng: np.random.Generator
) -> Start:
    start = next_start(problem, base, [] if place == ROUND - 1 else modes, rng)
    size = start.params.law.scale(modes[0].params) * np.exp(rng.uniform(0, 0.5))
    if start.origin is Origin.RANDOM:
        size = np.maximum(size, base.spread / 2)
    elif place % 2:
        return start
    return start._replace(params=reshaped(start.params, size, lobed=rng.random() < 0.5))
