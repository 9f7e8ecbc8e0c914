"""Signs that a maximum should not be trusted, each with what to try."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import combinations

import numpy as np

from ..data.arrays import Floats
from ..data.specification import LATENT_FORMULAS
from ..model.blocks import PROBABILITIES
from ..model.layout import Values
from ..model.likelihood import e_step, residuals
from ..model.params import Params
from .control import Control
from .problem import Problem
from .search import SAME_HEIGHT, Maxima
from .shards import Shard, on_shards
from .starts import usual_moves

_BOUNDARY = 1e-4


def diagnose(problem: Problem, params: Params, values: Values, threads: int) -> list[str]:
    """Return warnings on `params`, which are on the standard scale and labelled as `values`."""
    tallies = on_shards(partial(_tally, params), problem, problem.G * problem.m, threads)
    units, observations, exact, error = zip(*tallies, strict=True)
    close = 0.05 * min(params.law.mean_error(params, problem.data.qtl), 1.0)
    return [
        *params.law.diagnose(problem.data, params, np.concatenate(exact), np.concatenate(error)),
        *_classes("component", "G", params.zeta, reduce(np.add, units), "unit", close),
        *_classes("state", "m", params.alpha, reduce(np.add, observations), "observation", close),
        *_boundaries(problem, params, values),
    ]


def diagnose_search(found: Maxima, control: Control) -> Iterator[str]:
    best, top = found.modes[0], max(found.logliks)
    if not best.converged:
        yield (
            f"The fit did not converge in {len(best.trace) - 1} iterations, so the estimates may "
            f"still be moving. Raise max_iter (now {control.max_iter}), or try a smaller G or m."
        )
    reached = sum(loglik > top - SAME_HEIGHT for loglik in found.logliks)
    if reached == 1 and control.n_starts is None and len(found.logliks) > 100:
        yield (
            f"Only 1 of {len(found.logliks)} starts reached the best solution, so a higher one may "
            "exist. Raise n_starts, or try a smaller G or m."
        )


def _tally(params: Params, shard: Shard) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the expected units in each component and observations in each state; and for each
    observation, the probability that it is fitted exactly and its expected absolute error."""
    smoothed, size = e_step(shard, params).smoothed, np.abs(residuals(shard.data, params))
    units = smoothed[:, :, shard.chains.first[:-1]].sum(axis=(1, 2))
    exact, error = (np.einsum("gsi,gsi->i", smoothed, each) for each in (size < 1e-7, size))
    return units, smoothed.sum(axis=(0, 2)), exact, error


def _classes(
    word: str, argument: str, coef: Floats, size: Floats, member: str, close: float
) -> Iterator[str]:
    smaller = f"Try {argument}={len(coef) - 1}, or compare sizes with search_lqmix()."
    for k in np.nonzero(size < 0.5)[0] if len(coef) > 1 else ():
        yield (
            f"{word.capitalize()} {k + 1} is empty: it holds {size[k]:.2g} {member}s in "
            f"expectation, so its coefficients mean nothing. {smaller}"
        )
    for a, b in combinations(range(len(coef)), 2):
        if math.dist(coef[a], coef[b]) < close:
            yield (
                f"{word.capitalize()}s {a + 1} and {b + 1} are duplicates: their coefficients are "
                f"almost the same, so the data cannot tell them apart. {smaller}"
            )


def _boundaries(problem: Problem, params: Params, values: Values) -> Iterator[str]:
    near_zero = min(_BOUNDARY, 0.1 / len(problem.data.y)) / usual_moves(problem)
    edge = [
        f"{name}[{', '.join(str(k + 1) for k in place)}]"
        for name in (block.name for block in PROBABILITIES)
        if name in values and values[name].min() < near_zero
        for place in np.argwhere(values[name] < near_zero)
    ]
    if edge:
        yield (
            f"A probability is on the boundary, at zero: {', '.join(edge)}. The data may never "
            'show that event. Use conf_int(method="percentile") for it, or try a smaller G or m, '
            "or priors."
        )
    for name, logits, patterns in zip(
        LATENT_FORMULAS, params.logits, problem.patterns, strict=True
    ):
        # This standard slope turns a probability from near 0 to near 1 within the data.
        if patterns.shape[1] > 1 and np.ptp(logits[..., 1:], axis=1).max() > 3.5:
            yield (
                f"The covariates in {name}= separate the classes almost perfectly (separation). "
                "The estimates are finite, but the largest ones, and their tests, mean little. "
                "Drop or merge a covariate, or set a prior."
            )
