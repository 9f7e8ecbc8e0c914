"""Run kernels on a toy panel, so that their compiled code is in the cache when a fit reaches them.

A second process does this while the first compiles from the other end.
"""

import numpy as np

from ..data.arrays import Chains, ErrorDesign, Latent, Regression
from ..kernels.ald.density import set_log_emissions
from ..kernels.forward_backward import forward_backward
from ..kernels.implied_rows import add_coefficient_gradient, set_residuals
from ..kernels.least_squares import least_squares_step
from ..kernels.logit import update_logits
from ..kernels.pivoting import PINNED
from ..kernels.quantile_regression import near_rows
from ..kernels.simplex import simplex

_UNITS, _STEPS = 16, 2
_ROWS = _UNITS * _STEPS
_ZEROS = np.zeros(_ROWS, np.int64)
_DATA = Regression(np.linspace(-1, 1, _ROWS), np.ones((1, _ROWS)), 1, 0, _ZEROS, np.full(1, 0.5))


def rehearse(m: int, is_flexible: bool) -> None:
    """`m` is the number of states."""
    _em(m)
    if is_flexible:
        _flexible(usual_lag=0.0)
    if is_flexible and m == 1:
        _flexible(usual_lag=1.0)


def _em(m: int) -> None:
    weight, residual, spare = np.ones((3, 1, m, _ROWS))
    coef, stop, leader, one = np.zeros(1), np.zeros(1), _ZEROS[:1], np.ones((1, 1, 1))
    basis = np.full(1, PINNED)
    simplex(near_rows(_DATA, weight, residual, 9.0, basis), basis, coef, stop)
    least_squares_step(np.ones((2, 3)), leader, coef)
    update_logits(one[0], np.zeros((1, 1, 1)), one, one)
    by_unit = _ZEROS[:_UNITS]
    chains = Chains(np.arange(0, _ROWS + 1, _STEPS), _ZEROS, leader, leader, by_unit, by_unit)
    latent = Latent(one, np.full((1, 1, m), 1 / m), np.full((1, m, m), 1 / m))
    forward_backward(spare, chains, latent, np.ones(_UNITS), weight)
    set_log_emissions(_DATA, np.ones(1), residual, spare)
    set_residuals(_DATA, coef, residual)


def _flexible(usual_lag: float) -> None:
    from ..kernels.flexible.density import Constants, densities, pull_back_densities
    from ..kernels.flexible.shape import Shape, pull_back_rows, row_kernels

    def ones() -> Shape:
        return Shape._make([np.ones(1), *np.ones((7, 1, 1)), np.full(1, 0.5)])

    errors = ErrorDesign(_DATA.design, _DATA.y, _ZEROS, _ZEROS, np.ones(1))
    shape, constants = ones(), Constants(np.ones((1, 2)), 0.01, _ZEROS[:1], usual_lag)
    (residual, weight), on_mu = np.ones((2, 1, 1, _ROWS)), np.ones((2, 2, _ROWS))
    rows = row_kernels(_DATA, errors.columns, shape)
    given = _DATA, errors, shape, constants, rows, residual
    pulls = pull_back_densities(*given, densities(*given), weight, on_mu, ones())
    pull_back_rows(_DATA, errors.columns, shape, rows, pulls, ones())
    add_coefficient_gradient(_DATA, on_mu, np.zeros(1))
