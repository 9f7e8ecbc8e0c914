"""Choose, at a maximum, how much to shrink and whether the errors are serially correlated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.search.rounds import is_large
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.blocks import RHO
from lqmix_pm.model.params import Params

from .ascent import ascend, curvature, first_metric, metric_at, penalty_of
from .objective import law_of
from .quadrature import refined

_MOST_ROUNDS = 6


class Choices(NamedTuple):
    """What is still open."""

    shrinkage: bool
    serial: bool
    nodes: bool = True


def settle(
    choices: Choices, tol: float, max_iter: int, problem: Problem, start: Params, stop: Floats
) -> Climb:
    """Climb from near a maximum, under the settings that it supports."""
    frames = None  # each climb begins with those that the last one ended with

    def climb(params: Params, metric: Floats | None, tol: float) -> Climb:
        tol = max(tol, 1e-9 * len(problem.data.y)) if is_large(problem) else tol
        nonlocal frames
        end = ascend(
            problem, params, tol, max_iter, stop, problem.sampling.weight, metric, frames=frames
        )
        frames = end.frames
        return end

    if choices.serial and not _is_clearly_serial(problem, start):
        plain, serial = _variants(
            lambda each, tol: climb(each, first_metric(problem, each), tol), start
        )
        start, _, _, frames = serial if serial.loglik - plain.loglik > _price(problem) else plain
    slack, rounds = 0.1, _MOST_ROUNDS
    if start.law.unit_effects:  # moving the nodes gains a little by itself
        slack = 10.0 if problem.G == 1 else 1.0
        rounds = _MOST_ROUNDS if problem.G == 1 else 2 + choices.nodes
        tol = max(tol, 1e-3) if law_of(start).tuning.kernels > 1 else tol
    for _ in range(rounds):
        law, penalty, bends = law_of(start), penalty_of(start)[0], curvature(problem, start, frames)
        precision = law.tuning.precision
        if choices.shrinkage:
            precision = penalty.learnt(precision, start.free(), bends)
        smooth_df = penalty.smooth_df(precision, bends) if penalty.n_smooths else None
        spared = penalty.spared(precision, bends)
        start = under(law.tuned(precision=precision, spared=spared, smooth_df=smooth_df), start)
        end = climb(start, metric := metric_at(start, bends), tol)
        if not end.loglik - end.trace[0] > slack:  # else the curvature was taken too far away
            break
        start = end.params
    if start.law.unit_effects and choices.nodes:
        return refined(lambda params: climb(params, metric, tol), problem, end, metric)
    return end


def _price(problem: Problem) -> float:
    """Return what BIC charges for rho, in log-likelihood."""
    return 0.5 * float(np.log(problem.n_units)) * len(problem.data.qtl)


def _is_clearly_serial(problem: Problem, maximum: Params) -> bool:
    """A correlation gains about half its square for each pair of successive errors."""
    n_pairs = len(problem.data.y) / len(problem.data.qtl) - problem.n_units
    return bool(0.5 * n_pairs * np.sum(maximum[RHO] ** 2) > 10 * _price(problem) + 10)


def _variants(climb: Callable[[Params, float], Climb], start: Params) -> tuple[Climb, Climb]:
    """Climb with independent errors, and with serial ones."""
    plain, serial = (under(law_of(start).tuned(serial=each), start) for each in (False, True))
    if start.law.unit_effects is None:
        return climb(plain, 0.02), climb(serial, 0.02)
    # Each step is slow, and from no correlation at all the first shows whether more would pay.
    end = climb(plain, 0.2)
    if not start.law.is_serial:
        serial = under(law_of(end.params).tuned(serial=True), end.params).replaced({RHO: 1e-3})
    return end, climb(serial, 0.2)


def under(law: Flexible, params: Params) -> Params:
    """Return the same values under other settings. A correlation or a remainder that is new starts
    small, and rho starts inside its limit, where the likelihood has a slope."""
    parts, old = params.core.parts, law_of(params)
    if bool(law.unit_effects) != bool(old.unit_effects):
        size = 0.3 * old.scale(params).mean()
        root = [size * np.eye(law.unit_effects.count)] if law.unit_effects else []
        parts = (*parts[: 6 + len(law.own_blocks)], *root)
    moved, limit = Params(law, parts), 0.999 * law.tuning.rho_limit
    rho = params[RHO] if law.is_serial == old.is_serial else np.array(0.2 * law.is_serial)
    return moved.replaced({RHO: rho.clip(-limit, limit)})


def is_at_limit(params: Params) -> bool:
    return bool(np.abs(params[RHO]).max() > 0.995 * law_of(params).tuning.rho_limit)
