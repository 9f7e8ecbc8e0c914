"""Starting values: fresh ones around the plain quantile regression, and neighbours of a solution.

All are on the standard scale, where a coefficient moves the fit by about its own size.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats, Logits, Patterns
from lqmix_pm.estimation.em import run_em
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.kernels.em import Schedule
from lqmix_pm.model.blocks import Scale
from lqmix_pm.model.laws.law import Law
from lqmix_pm.model.likelihood import residuals
from lqmix_pm.model.params import Params, plain_logits


class Baseline(NamedTuple):
    """The fit with one component and one state, and how far the responses lie from it."""

    params: Params
    residual: Floats  # (observation,)
    spread: float


def blank_start(problem: Problem, law: Law) -> Params:
    """Return zero coefficients, for one component and one state."""
    data = problem.data
    n_tv = len(data.design) - data.n_fixed - data.n_tc
    logits = _even_logits(problem.patterns, 1, 1, 1.0)
    zeta, alpha = np.zeros((1, data.n_tc)), np.zeros((1, n_tv))
    own = (*law.start(data), *law.extra_starts(problem.extras))
    return Params(law, (np.zeros(data.n_dummies + data.n_fixed), zeta, alpha, *logits, *own))


def baseline(problem: Problem, law: Law, workers: Workers) -> Baseline:
    return workers.here(partial(_fit_baseline, law), problem)


def _fit_baseline(law: Law, problem: Problem, _: None, stop: Floats) -> Baseline:
    data, rough = problem.data, Schedule(30, 0.0, 0.3, 1e-4 * len(problem.data.y), False)
    params = run_em(replace(problem, G=1, m=1), blank_start(problem, law), rough, stop).params
    residual = residuals(data, params)[0, 0]
    # The mean alone would follow one outlier, and the median alone is zero under heavy ties.
    size = np.abs(residual)
    return Baseline(params, residual, float(np.minimum(size, 10.0).mean()) + 1e-6)


def spread_start(problem: Problem, base: Baseline) -> Params:
    """Return the start that needs no random numbers: classes at even steps of a normal law."""

    def steps(count: int, width: int) -> Floats:
        return np.outer(
            ndtri((np.arange(count) + 0.5) / count), np.ones(width) / np.sqrt(width or 1)
        )

    zeta = base.spread * steps(problem.G, base.params.zeta.shape[1])
    alpha = 1.25 * base.spread * steps(problem.m, base.params.alpha.shape[1])
    return _around(problem, base, zeta, alpha, 0.8)


def random_start(problem: Problem, base: Baseline, rng: Generator) -> Params:
    """Draw classes from a normal law of random width, or through the data of random units."""
    tc, tv = _blocks(problem)
    zeta, alpha = (
        np.array([_draw_class(problem, base, block, rng) for _ in range(count)])
        if rng.random() < 0.5
        else rng.normal(size=(count, len(block))) * base.spread * np.exp(rng.uniform(-1.5, 0.7))
        for block, count in ((tc, problem.G), (tv, problem.m))
    )
    start = _around(problem, base, zeta, alpha, rng.uniform(0.3, 0.95))
    if rng.random() < 0.5:
        start.beta[:] += rng.normal(size=len(start.beta)) * base.spread / 3
    shrink = np.exp(rng.uniform(-1.2, 0))
    return start.map(lambda block, part: part * shrink if block.scale is Scale.RESPONSE else part)


def shake(problem: Problem, base: Baseline, params: Params, rng: Generator) -> Params:
    """Move every coefficient a random way, from a hair's breadth to the residuals' spread."""
    coef = params.coef
    size = base.spread * np.exp(rng.uniform(-3.5, -0.3))
    moved = params.with_coef(coef + size * rng.normal(size=len(coef)))
    return soften(moved, (0.01, 0.2)[rng.integers(2)], usual_moves(problem))


def nudge(problem: Problem, params: Params, rng: Generator) -> Params:
    """Move the coefficients by up to about a standard error."""
    coef = params.coef
    size = params.law.scale(params).mean() / np.sqrt(problem.n_units) * np.exp(rng.uniform(-2, 1))
    return params.with_coef(coef + size * rng.normal(size=len(coef)))


def regrow(problem: Problem, base: Baseline, params: Params, rng: Generator) -> Params:
    """Drop a random component or state, then split another or put a new one where data lie."""
    components, states = np.arange(problem.G), np.arange(problem.m)
    if rng.random() * (problem.G + problem.m - 2) < problem.G - 1:
        components = np.delete(components, rng.integers(problem.G))
    else:
        states = np.delete(states, rng.integers(problem.m))
    return grow(problem, base, params.take(components, states), rng)


def grow(problem: Problem, base: Baseline, params: Params, rng: Generator) -> Params:
    """Add the components and states that `params` lacks."""
    while len(params.zeta) < problem.G or len(params.alpha) < problem.m:
        components, states = list(range(len(params.zeta))), list(range(len(params.alpha)))
        is_component = len(components) < problem.G
        classes = components if is_component else states
        parent = int(rng.integers(len(classes)))
        classes.append(parent)
        params = params.take(components, states)
        values = params.zeta if is_component else params.alpha
        if rng.random() < 0.6:
            step = rng.normal(size=values.shape[1]) * base.spread * np.exp(rng.uniform(-1.5, 0))
            values[parent], values[-1] = values[parent] - step, values[parent] + step
        else:
            block = _blocks(problem)[0 if is_component else 1]
            values[-1] = values.mean(axis=0) + _draw_class(problem, base, block, rng)
    return soften(params, (0.1, 0.6)[rng.integers(2)], usual_moves(problem))


def repeated(problem: Problem, params: Params) -> Params:
    """Add the classes that `params` lacks as copies of its first, which leaves the likelihood."""
    classes = [
        np.r_[: len(values), np.zeros(count - len(values), np.int64)]
        for values, count in ((params.zeta, problem.G), (params.alpha, problem.m))
    ]
    params = params.take(*classes)
    for logits, source in zip(params.logits, (*classes, classes[1]), strict=True):
        logits[..., 0] -= np.log(np.bincount(source)[source])
    return params


def _blocks(problem: Problem) -> list[Floats]:
    data = problem.data
    end = data.n_fixed + data.n_tc
    return [data.design[data.n_fixed : end], data.design[end:]]


def _draw_class(problem: Problem, base: Baseline, block: Floats, rng: Generator) -> Floats:
    """Return coefficients that pass near some rows of one unit, often an unusual one."""
    candidates = rng.integers(len(base.residual), size=(1, 1, 4, 100)[rng.integers(4)])
    chosen = candidates[np.abs(base.residual[candidates]).argmax()]
    unit = problem.unit[chosen]
    window = (len(block) - 1, 10)[rng.integers(2)]
    first, end = problem.chains.first[unit : unit + 2]
    rows = slice(max(first, chosen - window), min(end, chosen + window + 1))
    design = block[:, rows]
    return np.linalg.solve(
        design @ design.T + 0.2 * np.eye(len(block)), design @ base.residual[rows]
    )


def _around(problem: Problem, base: Baseline, zeta: Floats, alpha: Floats, stay: float) -> Params:
    stay **= 1 / usual_moves(problem)
    logits = _even_logits(problem.patterns, problem.G, problem.m, stay)
    start = base.params.take([0] * problem.G, [0] * problem.m).with_logits(logits)
    coef = start.beta, start.zeta + zeta, start.alpha + alpha
    return start.with_coef(np.concatenate(coef, axis=None))


def _even_logits(patterns: Patterns, G: int, m: int, stay: float) -> Logits:
    gamma = stay * np.eye(m) + (1 - stay) / m
    return plain_logits(patterns, np.full(G, 1 / G), np.full(m, 1 / m), gamma)


def usual_moves(problem: Problem) -> float:
    """Return the median number of moves between two visits of a unit.

    Starts spread a visit's chance of a change over that many. Otherwise a fine grid would forget
    its state between visits, and leave EM no slope to climb.
    """
    return problem.derived(_median_moves)


def _median_moves(problem: Problem) -> float:
    chains = problem.chains
    moves = chains.link_moves[np.delete(chains.link, chains.first[:-1])]
    return float(np.median(moves[moves > 0])) if moves.any() else 1.0


def soften(params: Params, share: float, moves: float = 1.0) -> Params:
    """Mix the latent probabilities with even ones: EM is slow to leave the boundary."""
    softened = []
    for logits, part in zip(params.logits, (share, share, share / moves), strict=True):
        if logits.size == 1:
            softened.append(np.zeros(logits.shape))
            continue
        odds = np.exp(logits[..., 0] - logits[..., 0].max(axis=1, keepdims=True))
        softened.append((logits * (1 - share)).clip(-3, 3))
        even = part / odds.shape[1]
        softened[-1][..., 0] = np.log((1 - part) * odds / odds.sum(axis=1, keepdims=True) + even)
    return params.with_logits(softened)
