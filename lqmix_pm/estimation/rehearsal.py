"""Run kernels on a toy panel, so that their compiled code is in the cache when a fit reaches them.

A second process does this while the first compiles from the other end.
"""

from typing import Any

import numpy as np
from numba import typeof

from lqmix_pm.data.arrays import Chains, ErrorDesign, Latent, Regression
from lqmix_pm.kernels.ald.density import set_log_emissions
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.logit import update_logits
from lqmix_pm.kernels.implied_rows import add_coefficient_gradient, set_residuals
from lqmix_pm.kernels.quantreg.exact import near_rows
from lqmix_pm.kernels.quantreg.least_squares import least_squares_step
from lqmix_pm.kernels.quantreg.pivoting import PINNED
from lqmix_pm.kernels.quantreg.simplex import simplex

_UNITS, _STEPS = 16, 2
_ROWS = _UNITS * _STEPS
_ZEROS = np.zeros(_ROWS, np.int64)
_DATA = Regression(np.linspace(-1, 1, _ROWS), np.ones((1, _ROWS)), 1, 0, _ZEROS, np.full(1, 0.5))


def rehearse(m: int, is_flexible: bool) -> None:
    """`m` is the number of states."""
    _em(m)
    if is_flexible:
        _flexible(may_be_serial=m == 1)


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


def _flexible(may_be_serial: bool) -> None:
    from lqmix_pm.kernels.flexible.copula import add_copula, pull_back_copula
    from lqmix_pm.kernels.flexible.density import Constants, densities, pull_back_densities
    from lqmix_pm.kernels.flexible.shape import Shape, pull_back_rows, row_kernels

    errors = ErrorDesign(_DATA.design, _DATA.y, _ZEROS, _ZEROS, np.ones(1))
    shape = Shape._make([np.ones(1), *np.ones((7, 1, 1)), np.full(1, 0.5)])
    constants, cube = Constants(np.ones((1, 2)), 0.01, _ZEROS[:1], 0.0), np.ones((1, 1, _ROWS))
    rows = row_kernels(_DATA, errors.columns, shape)
    given = _DATA, errors, shape, constants, rows, cube
    _compile(pull_back_densities, *given, densities(*given), cube, cube, shape)
    _compile(pull_back_rows, _DATA, errors.columns, shape, rows, cube, shape)
    _compile(add_coefficient_gradient, _DATA, cube, _DATA.y)
    if may_be_serial:
        _compile(add_copula, _DATA, errors, shape.rho, 1.0, cube, cube)
        _compile(pull_back_copula, _DATA, errors, shape.rho, 1.0, cube, cube, cube, shape.rho)


def _compile(kernel: Any, *examples: object) -> None:
    """Do so for a kernel that Python cannot call."""
    kernel.compile(tuple(map(typeof, examples)))
