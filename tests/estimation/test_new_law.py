"""A law that the package has never seen is fitted, bootstrapped and read through its seams."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from lqmix_pm.api.fitting import Settings, fit_one
from lqmix_pm.data.panel import read_panel
from lqmix_pm.data.specification import specify
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.model.blocks import Block, Constraint, Scale
from lqmix_pm.model.laws.law import EMLaw
from lqmix_pm.results.prepared import Prepared

SD = Block("sd", "Standard deviation", ("response",), Constraint.POSITIVE, Scale.RESPONSE)
UNITS, OCCASIONS = 150, 6


class Normal(EMLaw):
    name, own_blocks = "normal", (SD,)

    def start(self, data):
        return (np.ones(1),)

    def log_emissions(self, arrays, params, residual):
        return norm.logpdf(residual, scale=params[SD])

    def scale(self, params):
        return params[SD]

    def steps(self, params, qtl, counts):
        return NormalSteps(params[SD])


class NormalSteps:
    def __init__(self, sd):
        self.sd = sd

    def set_log_emissions(self, data, residual, target):
        target[:] = -0.5 * (residual / self.sd) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def maximise(self, data, residual, weight, coef, rounding, stop):
        columns, trial = [], np.empty_like(residual)
        for direction in np.eye(len(coef)):
            set_residuals(data, coef - direction, trial)
            columns.append((trial - residual).ravel())
        root = np.sqrt(weight.ravel())
        coef += np.linalg.lstsq((columns * root).T, residual.ravel() * root)[0]
        set_residuals(data, coef, trial)
        self.sd[:] = np.sqrt(np.average(trial**2, weights=weight))
        return True


def baum_welch(y, x):
    """Fit two states to (unit, occasion) arrays, sharing no code with the package."""
    means, slope, sd = np.array([9.0, 14.0]), 0.0, 3.0
    delta, gamma, last = np.full(2, 0.5), np.full((2, 2), 0.5), -np.inf
    while True:
        density = norm.pdf((y - slope * x)[..., None], means, sd)
        ahead, behind = density.copy(), np.ones_like(density)
        ahead[:, 0] *= delta
        for t in range(1, OCCASIONS):
            ahead[:, t] *= ahead[:, t - 1] @ gamma
            behind[:, -1 - t] = (behind[:, -t] * density[:, -t]) @ gamma.T
        likelihood = ahead[:, -1].sum(axis=1)
        ahead /= likelihood[:, None, None]
        loglik, weight = np.log(likelihood).sum(), ahead * behind
        if loglik - last < 1e-10:
            values = {"beta": [slope], "alpha": means[:, None], "sd": sd}
            return loglik, values | {"delta": delta, "gamma": gamma}, weight
        moves = gamma * np.einsum("utr,uts->rs", ahead[:, :-1], (behind * density)[:, 1:])
        delta, gamma, last = weight[:, 0].mean(axis=0), moves / moves.sum(1)[:, None], loglik
        design = np.c_[np.tile(np.eye(2), (y.size, 1)), x.repeat(2)]
        weighted = design.T * weight.ravel()
        solution = np.linalg.solve(weighted @ design, weighted @ y.repeat(2))
        means, slope = solution[:2], solution[2]
        sd = np.sqrt(np.average((y.repeat(2) - design @ solution) ** 2, weights=weight.ravel()))


def test_normal_law_agrees_with_an_independent_hidden_markov_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(UNITS, OCCASIONS))
    state = (rng.random((UNITS, 1)) < 0.4) + np.cumsum(rng.random(x.shape) < 0.15, axis=1) & 1
    y = 10 + 6 * state + 1.5 * x + 2 * rng.normal(size=x.shape)
    unit, t = np.indices(x.shape)
    data = pd.DataFrame({"id": unit.ravel(), "t": t.ravel(), "x": x.ravel(), "y": y.ravel()})

    panel = read_panel(
        specify("y ~ x", group="id", time="t", random_tv="~1", m=2, errors="ald"), data
    )
    fit = fit_one(Prepared(panel, Normal()), Settings.checked(seed=1, n_starts=6, R=100, tol=1e-9))

    loglik, expected, weight = baum_welch(y, x)
    assert (fit.loglik, fit.npar) == (pytest.approx(loglik, abs=1e-6), 7)
    for name, values in expected.items():
        assert fit.params[name].values == pytest.approx(np.array(values), abs=1e-4)
    assert fit.state_probabilities().to_numpy() == pytest.approx(weight.reshape(-1, 2), abs=1e-4)

    # Two bootstraps of 100 replicates differ by 10 %, as a standard deviation.
    refits = [baum_welch(y[k], x[k])[1] for k in rng.integers(UNITS, size=(100, UNITS))]
    for name in ("beta", "alpha", "sd"):
        spread = np.std([refit[name] for refit in refits], axis=0)
        assert fit.se[name].values == pytest.approx(spread, rel=0.3)
    assert "Standard deviation (sd)" in str(fit.summary())
    with pytest.raises(NotImplementedError, match="'normal' provides no quantiles"):
        fit.predict()
