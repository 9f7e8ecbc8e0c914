import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from lqmix_pm.data.arrays import Regression
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.quantreg.exact import quantile_regression
from lqmix_pm.kernels.quantreg.pivoting import PINNED


def implied_design(data, G, m):
    x, z, w = (block.T for block in np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc]))
    if data.n_dummies:
        x = np.c_[data.dummy[:, None] == np.arange(data.n_dummies), x]
    return np.vstack(
        [
            np.c_[x, np.kron(np.eye(G)[g], z), np.kron(np.eye(m)[s], w)]
            for g in range(G)
            for s in range(m)
        ]
    )


def lp_loss(design, y, weight, q):
    design, identity = design / np.abs(design).max(axis=0).clip(1e-300), sparse.eye(len(y))
    cost = np.r_[np.zeros(design.shape[1]), q * weight, (1 - q) * weight]
    bounds = [(None, None)] * design.shape[1] + [(0, None)] * 2 * len(y)
    rows = sparse.hstack([design, identity, -identity])
    # By default the solver takes weights below 1e-7 for none, and stops above the minimum.
    options = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    return linprog(cost, A_eq=rows, b_eq=y, bounds=bounds, options=options).fun


@settings(max_examples=300)
@example(6053, 27, 1, 1, 0.01, False, True, False, 1e-3, 30)  # tiny weights
# In these, the rounding of large columns can pass for a descent that has no end.
@example(2949, 3, 2, 1, 0.5, False, True, True, 0.3, 0)
@example(1303, 50, 3, 3, 0.5, False, False, True, 1e-3, 30)
@example(6227, 46, 1, 3, 0.5, True, True, True, 100.0, 30)
# In these, a true descent along a small column can pass for rounding.
@example(504373, 13, 1, 1, 0.9, False, True, True, 100.0, 1)
@example(110463, 79, 1, 1, 0.01, False, True, True, 1e-3, 30)
@example(383539, 7, 2, 3, 0.5, True, True, True, 100.0, 0)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 80),
    G=st.integers(1, 3),
    m=st.integers(1, 3),
    q=st.sampled_from([0.01, 0.25, 0.5, 0.9]),
    ties=st.booleans(),
    zeros=st.booleans(),
    badly_scaled=st.booleans(),
    band=st.sampled_from([1e-3, 0.3, 100.0]),
    dummies=st.sampled_from([0, 0, 1, 5, 30]),
)
def test_loss_equals_the_lp_solvers(seed, n, G, m, q, ties, zeros, badly_scaled, band, dummies):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(5, n)), rng.normal(size=n) * 2
    design[-1] = 1
    if ties:
        design, y = np.sign(design.round()), y.round().clip(0, 2)
    if badly_scaled:
        design *= 10.0 ** rng.integers(-6, 7, size=(5, 1))
    data = Regression(y, design, 2, 1, np.zeros(n, np.int64), np.array([q]))
    if dummies:
        data = data._replace(n_dummies=dummies, dummy=rng.integers(dummies + 1, size=n))
    rows, coef = implied_design(data, G, m), np.zeros(dummies + 2 + G + 2 * m)
    basis, residual = np.full(len(coef), PINNED), np.empty((G, m, n))

    for _ in range(2):  # the second call starts from the first one's basis
        weight = np.ones((G, m, n)) if ties and not zeros else rng.random((G, m, n)) ** 3
        if zeros:
            weight *= (rng.random(weight.shape) < 0.5) * (np.arange(G) != 1)[:, None, None]
        set_residuals(data, coef, residual)
        quantile_regression(
            data, weight, residual, coef, basis, band, np.zeros(1), np.arange(len(coef))
        )
        r = np.tile(y, G * m) - rows @ coef
        expected = lp_loss(rows, np.tile(y, G * m), weight.ravel(), q)
        assert weight.ravel() @ (r * (q - (r < 0))) == pytest.approx(expected, rel=1e-7, abs=1e-7)
