"""The log-likelihood and its gradient in all free values.

`model/flexible/gradient.py` calls the same kernels one by one, with extensions between them.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Chains, ErrorDesign, Floats, Ints, Latent, Logits, Patterns, Regression
from ..forward_backward import forward_backward
from ..implied_rows import add_margins, coefficient_owners, set_residuals
from ..jit import kernel
from ..logit import probabilities, pull_back_probabilities
from ..vectors import dot
from .density import Constants, densities, pull_back_densities
from .shape import RowKernels, Shape, constrain, pull_back_constraints, pull_back_rows, row_kernels


class Views(NamedTuple):
    """The parts of one vector of free values."""

    coef: Floats
    logits: Logits
    shape: Shape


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
    gradient: Views,  # added to
) -> tuple[Floats, Floats]:
    """Return each unit's log-likelihood, and the weighted gradient in each row's location."""
    G, m, n_obs = free.logits.membership.shape[1], free.logits.initial.shape[1], len(data.y)
    residual, weight = np.empty((G, m, n_obs)), np.empty((G, m, n_obs))
    constrain(free.shape, constants.owner, shape)
    latent = Latent(
        probabilities(patterns.membership, free.logits.membership),
        probabilities(patterns.initial, free.logits.initial),
        probabilities(patterns.transition, free.logits.transition),
    )
    set_residuals(data, free.coef, residual)
    rows = row_kernels(data, errors.columns, shape)
    found = densities(data, errors, shape, constants, rows, residual)
    loglik, on_latent = forward_backward(found.log, chains, latent, unit_weight, weight)

    on_mu = np.empty((G + 1, m + 1, n_obs))
    pulls = pull_back_densities(
        data, errors, shape, constants, rows, residual, found, weight, on_mu, gradient.shape
    )
    pull_back_free(data, errors.columns, constants.owner, shape, rows, pulls, on_mu, gradient)
    pull_back_logits(patterns, latent, on_latent, gradient.logits)
    return loglik, on_mu[G, m]


@kernel
def pull_back_free(
    data: Regression, columns: Floats, owner: Ints, shape: Shape, rows: RowKernels, pulls: Floats,
    on_mu: Floats, gradient: Views,
) -> None:  # fmt: skip
    """Finish the gradient in the law's values and in the coefficients.

    `on_mu` has room for one more component and state.
    """
    pull_back_rows(data, columns, shape, rows, pulls, gradient.shape)
    pull_back_constraints(shape, owner, gradient.shape)
    add_margins(on_mu, len(data.y))
    owners = coefficient_owners(data, on_mu.shape[0] - 1, on_mu.shape[1] - 1)
    for j in range(len(owners)):
        column = data.design[owners[j, 0], data.start :]
        gradient.coef[j] += dot(on_mu[owners[j, 1], owners[j, 2]], column)


@kernel
def pull_back_logits(patterns: Patterns, latent: Latent, on_latent: Latent, target: Logits) -> None:
    for k in range(3):
        pull_back_probabilities(patterns[k], latent[k], on_latent[k], target[k])
