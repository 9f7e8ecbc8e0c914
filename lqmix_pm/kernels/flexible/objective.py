"""Stage 1's log-likelihood and its gradient in all free values.

An extension that a model lacks is None, and its code is then left out.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Chains, ErrorDesign, Floats, Latent, Logits, Patterns, Regression
from lqmix_pm.kernels.compiler.decorators import apart, kernel, loop, step
from lqmix_pm.kernels.compiler.lanes import WIDTH
from lqmix_pm.kernels.compiler.memory import prefetch
from lqmix_pm.kernels.compiler.old_rows import add_coefficient_gradient
from lqmix_pm.kernels.compiler.vectors import copy
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.logit import latent_probabilities, pull_back_probabilities
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.leaving import add_fates

from .density import Constants, densities, pull_back_densities
from .extensions import (
    Effects,
    Laid,
    Leaving,
    at_nodes,
    lay_nodes,
    leaving_odds,
    pull_back_laid,
    pull_back_leaving,
    sum_nodes,
)
from .intervals import is_all_intervals, pull_back_intervals, set_intervals, take_weights
from .shape import Shape, constrain, pull_back_constraints, pull_back_rows, row_kernels

# A block of units goes forwards and back while its arrays stay in the processor's cache.
_BLOCK_TERMS, _LEAST_BLOCK = 24_000, 256


class Views(NamedTuple):
    """The parts of one vector of free values."""

    coef: Floats
    logits: Logits
    shape: Shape


class _Model(NamedTuple):
    """What all blocks share."""

    patterns: Patterns
    errors: ErrorDesign
    constants: Constants
    coef: Floats
    latent: Latent
    shape: Shape
    gradient: Views


class _Part(NamedTuple):
    """Some units in a row, with views of the results."""

    data: Regression
    chains: Chains
    unit_weight: Floats
    loglik: Floats
    on_mu: Floats
    unit: int  # the first's place among all
    row: int


@kernel
def loglik_and_gradient(
    data: Regression,
    chains: Chains,
    patterns: Patterns,
    errors: ErrorDesign,
    unit_weight: Floats,
    constants: Constants,
    free: Views,
    shape: Shape,  # out: the law's values
    gradient: Views,  # added to, as are the extensions' own
    effects: Effects | None,
    reach: Floats | None,
    leaving: Leaving | None,
) -> tuple[Floats, Floats]:
    """Return each unit's log-likelihood, and the weighted gradient in each row's location."""
    constrain(free.shape, constants.owner, shape)
    latent = latent_probabilities(patterns, free.logits)
    loglik, on_mu = np.empty(len(unit_weight)), np.empty(len(data.y))
    whole, m = _Part(data, chains, unit_weight, loglik, on_mu, 0, 0), latent.delta.shape[2]
    model = _Model(patterns, errors, constants, free.coef, latent, shape, gradient)
    if effects is None:
        _add_blocks(whole, model, None, reach, leaving)
    else:
        laid = lay_nodes(data, chains.first, free.coef, m, effects)
        _add_blocks(whole, model, laid, reach, leaving)
        pull_back_laid(data, chains.first, m, laid, loglik, on_mu, gradient.coef)
    pull_back_constraints(shape, constants.owner, gradient.shape)
    return loglik, on_mu


@step
def _add_blocks(
    whole: _Part, model: _Model, laid: Laid | None, reach: Floats | None, leaving: Leaving | None
) -> None:
    first, latent, low = whole.chains.first, model.latent, 0
    n_classes = latent.pi.shape[2] * latent.delta.shape[2]
    if laid is not None:
        n_classes *= len(laid.effects.points)
    n_terms = (n_classes + 5) * len(model.shape.tilt)  # a row's kernels take the room of 5 classes
    # Every block pays for all the patterns of latent covariates.
    n_patterns = len(whole.chains.link_moves) + len(latent.pi) + len(latent.delta)
    size = max(max(_BLOCK_TERMS // n_terms, _LEAST_BLOCK), 8 * n_patterns)
    for high in range(1, len(first)):
        left = first[-1] - first[high]
        if left == 0 or (first[high] - first[low] >= size and left > size // 4):
            _fetch(whole.data, model.errors.columns, first[high], min(left, size))
            _add_block(_cut(whole, low, high), model, laid, reach, leaving)
            low = high


@loop
def _fetch(data: Regression, columns: Floats, first: int, size: int) -> None:
    """Ask for the next block: its columns are too short for the processor to foresee."""
    for i in range(first, first + size, WIDTH):
        prefetch(data.y, i)
        for j in range(len(data.design)):
            prefetch(data.design, j * data.design.shape[1] + data.start + i)
        for j in range(len(columns)):
            prefetch(columns, j * columns.shape[1] + data.start + i)


@step
def _cut(whole: _Part, low: int, high: int) -> _Part:
    data, chains, first = whole.data, whole.chains, np.empty(high - low + 1, np.int64)
    start, end = chains.first[low], chains.first[high]
    for unit in range(len(first)):
        first[unit] = chains.first[low + unit] - start
    return _Part(
        Regression(
            data.y[start:end], data.design, data.n_fixed, data.n_tc, data.response[start:end],
            data.qtl, data.start + start, data.n_dummies, data.dummy,
        ),
        Chains(
            first, chains.link[start:end], chains.link_moves, chains.link_pattern,
            chains.membership_pattern[low:high], chains.initial_pattern[low:high],
        ),
        whole.unit_weight[low:high], whole.loglik[low:high], whole.on_mu[start:end], low, start,
    )  # fmt: skip


@apart
def _add_block(
    part: _Part, model: _Model, laid: Laid | None, reach: Floats | None, leaving: Leaving | None
) -> None:
    patterns, errors, constants, coef, latent, shape, gradient = model
    data, chains, n_obs = part.data, part.chains, len(part.data.y)
    G, m = latent.pi.shape[2], latent.delta.shape[2]
    residual = np.empty((G, m, n_obs))
    set_residuals(data, coef, residual)
    if laid is not None:  # each unit's nodes are its components
        residual = at_nodes(residual, -1.0, laid.effects.points, laid.placed.to_shift, part.row)
        latent = Latent(laid.placed.prior[part.unit : part.unit + len(part.loglik)], *latent[1:])
        chains = Chains(*chains[:4], laid.units, chains.initial_pattern)

    rows, exact = row_kernels(data, errors.columns, shape), residual
    if reach is not None:
        exact = residual[:0] if is_all_intervals(reach, part.row, n_obs) else residual
    found = densities(data, errors, shape, constants, rows, exact)
    log_emission = found.log if len(exact) else np.empty(residual.shape)
    if reach is not None:
        wide = set_intervals(data, shape, constants, rows, residual, reach, part.row, log_emission)
    if leaving is not None:
        odds = leaving_odds(leaving, laid, chains.first, part.unit, part.row)
        other = add_fates(odds, leaving.fate[part.row : part.row + n_obs], log_emission)
    weight = np.empty(residual.shape)
    loglik, on_latent = forward_backward(log_emission, chains, latent, part.unit_weight, weight)
    copy(part.loglik, loglik)

    on_mu = np.empty((len(residual) + 1, m + 1, n_obs))
    exact_weight = weight
    if reach is not None:
        wide_weight, exact_weight = take_weights(wide, weight)
    pulls = pull_back_densities(
        data, errors, shape, constants, rows, exact, found, exact_weight, on_mu, gradient.shape
    )
    if reach is not None:
        pull_back_intervals(wide, wide_weight, on_mu, pulls, gradient.shape)
    if leaving is not None:
        pull_back_leaving(leaving, laid, chains.first, part.unit, part.row, other, weight)
    if laid is not None:
        on_mu = sum_nodes(laid, chains.first, part.unit, part.row, weight, on_mu)
    pull_back_rows(data, errors.columns, shape, rows, pulls, gradient.shape)
    add_coefficient_gradient(data, on_mu, gradient.coef)
    copy(part.on_mu, on_mu[G, m])
    for k in range(0 if laid is None else 1, 3):
        pull_back_probabilities(patterns[k], latent[k], on_latent[k], gradient.logits[k])
