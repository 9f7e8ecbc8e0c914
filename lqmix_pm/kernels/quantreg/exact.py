"""The exact M-step: one weighted quantile regression for beta, zeta and alpha together.

Only rows near the current fit can change sign. The simplex method sees those, the rest collapse
into a linear term, and the answer is then checked against every row. The idea is from Portnoy and
Koenker (1997).
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.shards import each, total
from lqmix_pm.kernels.vectors import add_scaled, copy, fill

from .losses import trial_loss
from .near_rows import joined, near_rows
from .pivoting import Rows
from .simplex import simplex

_NOTHING_MISSED = 1e-10
_WIDENING = 4.0


@kernel
def quantile_regression(
    data: Regression,
    weight: Floats,  # (component, state, observation)
    residual: Floats,  # the same shape, at `coef`
    coef: Floats,  # updated
    basis: Ints,  # updated: the implied rows that `coef` fits exactly, or PINNED
    band: float,
    stop: Floats,
    leader: Ints,  # each coefficient moves as this one does: itself, unless it is tied
) -> tuple[Floats, float]:
    """Minimise the weighted check loss, starting with the rows whose residual is within `band`.

    Returns the `trial_loss`, and the largest change in a residual of those rows: a guide to the
    next call's band.
    """
    while True:
        rows = near_rows(data, weight, residual, band, basis)
        trial, vertex, largest, is_last = _solve_near(rows, coef, basis, band, stop, leader)
        if largest >= 0 or is_last:
            loss = trial_loss(data, weight, residual, trial, band)
            if is_last or loss[-1] <= _NOTHING_MISSED:
                copy(coef, trial)
                copy(basis, vertex)
                return loss, largest
        band *= _WIDENING


def quantile_regression_on_shards(
    data: Regression,
    weight: Floats,
    residual: Floats,
    coef: Floats,
    basis: Ints,
    band: float,
    stop: Floats,
    leader: Ints,
) -> tuple[Floats, float]:
    """Do the same from Python, where the first three arguments may be a `Split` each."""
    while True:
        rows = joined(each(near_rows, data, weight, residual, band, basis))
        trial, vertex, largest, is_last = _solve_near(rows, coef, basis, band, stop, leader)
        if largest >= 0 or is_last:
            loss = total(trial_loss, data, weight, residual, trial, band)
            if is_last or loss[-1] <= _NOTHING_MISSED:
                coef[:], basis[:] = trial, vertex
                return loss, largest
        band *= _WIDENING


@kernel
def _solve_near(
    rows: Rows, coef: Floats, basis: Ints, band: float, stop: Floats, leader: Ints
) -> tuple[Floats, Ints, float, bool]:
    """Return the best coefficients for `rows`, their basis, the largest change as `simplex` gives
    it, and whether a wider band is out of the question."""
    size = len(coef)
    move, trial, vertex = np.empty(size), np.empty(size), np.empty(size, np.int64)
    copy(vertex, basis)
    _tie(rows, leader)
    largest = simplex(rows, vertex, move, stop)
    for j in range(size):
        trial[j] = coef[j] + move[leader[j]]
    return trial, vertex, largest, rows.n_far == 0 or stop[0] != 0 or not band < np.inf


@kernel
def _tie(rows: Rows, leader: Ints) -> None:
    """Hand each tied coefficient's column to its leader."""
    n_dummies = len(leader) - len(rows.design)
    for j in range(n_dummies, len(leader)):
        if leader[j] != j:
            add_scaled(rows.design[leader[j] - n_dummies], 1.0, rows.design[j - n_dummies])
            fill(rows.design[j - n_dummies], 0.0)
            rows.pull[leader[j]] += rows.pull[j]
            rows.pull[j] = 0.0
