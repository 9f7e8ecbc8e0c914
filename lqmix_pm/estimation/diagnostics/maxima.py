"""Signs that a maximum should not be trusted, each with what to try."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import combinations

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.data.table import listing
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.integration import ACCURACY
from lqmix_pm.estimation.parallel.shards import on_shards
from lqmix_pm.estimation.search.rounds import Maxima, same_height
from lqmix_pm.estimation.search.starts import usual_moves
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.estimation.two_stage.quadrature import SETTLED
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.blocks import PROBABILITIES
from lqmix_pm.model.extensions.normal import CORR, SD
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.likelihood import Mixture, n_classes
from lqmix_pm.model.params import Params

_BOUNDARY = 1e-4


def diagnose(
    problem: Problem, params: Params, values: Values, threads: int
) -> tuple[Floats, list[str]]:
    """Return each unit's log-likelihood, and warnings, from one E-step.

    `params` are on the standard scale, and labelled as `values`.
    """
    tallies = on_shards(partial(_tally, params), problem, n_classes(params), threads)
    loglik, units, observations, exact, error = zip(*tallies, strict=True)
    close = 0.05 * min(params.law.mean_error(params, problem.data.qtl), 1.0)
    # A remainder holds units apart anyway, and the summary says when it alone is enough.
    apart = 0.0 if params.law.unit_effects else close
    components = _classes("component", "G", params.zeta, reduce(np.add, units), "unit", apart)
    return np.concatenate(loglik), [
        *params.law.diagnose(problem.data, params, np.concatenate(exact), np.concatenate(error)),
        *components,
        *_classes("state", "m", params.alpha, reduce(np.add, observations), "observation", close),
        *_boundaries(problem, params, values),
    ]


def diagnose_effects(layout: Layout, values: Values, change: Floats) -> Iterator[str]:
    """Warn on normal effects. `change` is how far twice the nodes moved each unit's likelihood."""
    if (effects := layout.law.unit_effects) is None:
        return
    labels = layout.coords[layout.dims[SD.name][0]]
    names = [name for name, sd in zip(labels, values[SD.name], strict=True) if not sd]
    is_alone = layout.coding.spec.G == 1  # beside components, a variance may well be zero
    if is_alone and names:
        yield (
            f"The variance between units is estimated at zero for {listing(names)}: units differ "
            "no more than chance would make them. Take that term out of random_tc."
        )
    elif is_alone and CORR.name in values and np.linalg.eigvalsh(values[CORR.name])[0] < 1e-8:
        yield (
            "The variance between units is estimated at zero for a combination of the effects, so "
            "they are perfectly correlated. Take out of random_tc the term that differs least."
        )
    if effects.unsettled > SETTLED or change.max() > ACCURACY * (1 if is_alone else 10):
        yield (
            f"Doubling the quadrature's nodes moves the result: estimates by up to "
            f"{effects.unsettled:.2g} standard errors, and a unit's log-likelihood by up to "
            f"{change.max():.2g}. States or lumpy errors can give a unit's effects several modes. "
            "Use fewer random terms or kernels, or compare with components."
        )


def diagnose_search(found: Maxima, control: Control) -> Iterator[str]:
    best, top = found.modes[0], max(found.logliks)
    if not best.converged:
        yield (
            f"The fit did not converge in {len(best.trace) - 1} iterations, so the estimates may "
            f"still be moving. Raise max_iter (now {control.max_iter}), or try a smaller G or m."
        )
    reached = sum(loglik > top - same_height(best.params.law) for loglik in found.logliks)
    if reached == 1 and control.n_starts is None and len(found.logliks) > 100:
        yield (
            f"Only 1 of {len(found.logliks)} starts reached the best solution, so a higher one may "
            "exist. Raise n_starts, or try a smaller G or m."
        )


def _tally(params: Params, shard: Shard) -> tuple[Floats, ...]:
    """Return the log-likelihoods; the expected units in each component and observations in each
    state; and for each observation, the chance that it is fitted exactly and its absolute error."""
    mixture = Mixture.of(shard, params)
    (loglik, smoothed), size = mixture.e_step(), np.abs(mixture.residuals())
    units = mixture.over_nodes(mixture.by_unit(smoothed)).sum(axis=1)
    exact, error = ((smoothed * each).sum(axis=(0, 1)) for each in (size < 1e-7, size))
    return loglik, units, smoothed.sum(axis=(0, 2)), exact, error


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
    moves = usual_moves(problem) if problem.m > 1 else 1.0
    near_zero = min(_BOUNDARY, 0.1 / len(problem.data.y)) / moves
    edge = [
        f"{name}[{', '.join(str(k + 1) for k in place)}]"
        for name in (block.name for block in PROBABILITIES)
        if name in values and values[name].min() < near_zero
        for place in np.argwhere(values[name] < near_zero)
    ]
    if edge:
        yield (
            f"A probability is on the boundary, at zero: {', '.join(edge)}. The data may never "
            "show that event, and then no replicate does, so its interval is too short. If the "
            "event can happen, try a smaller G or m, or priors."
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
