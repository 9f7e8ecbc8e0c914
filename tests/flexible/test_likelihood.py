"""Stage 1's likelihood and gradient, against SciPy, enumeration and finite differences."""

from itertools import product

import numba
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import lqmix_pm as lq
from lqmix_pm.kernels.flexible import special as ours
from tests import oracle
from tests.flexible.conftest import DISCRETE, SERIAL, draw
from tests.panels import KEYS, gradient_and_differences, tiny_panel

MODELS = {
    "one class": {"serial": False},
    "serial": {"random_tc": "~1 + z", "G": 2, "serial": True, "membership": "~age"},
    "both": {"random_tc": "~1", "G": 2, "random_tv": "~1", "m": 2, "transition": "~x"},
    "weighted": {"random_tv": "~z", "m": 3, "weights": "w", "sigma": "~z"},
}


def random_params(model, rng):
    params = model.fit(n_starts=1, max_iter=0, se=False, progressbar=False).params
    for name, variable in params.items():
        values = rng.normal(size=variable.shape) / (2 if "coef" in name else 1)
        if name in ("pi", "delta", "gamma", "kernel_weight"):
            values = rng.dirichlet(np.ones(variable.shape[-1]), variable.shape[:-1])
        elif name in ("kernel_sd", "component_spread", "state_spread"):
            values = np.exp(values / 3 + 0.7)
        elif name == "rho":
            values = np.tanh(values / 2)
        params[name] = variable.copy(data=values).where(variable.notnull())
    return params


def class_law(params, row, g, s, tuning):
    """Return the density and the distribution function at a row's response, by the manual."""
    means = {name: params[f"{name}_mean"] for name in ("beta", "zeta", "alpha") if name in params}
    residual = row["y"] - oracle.location(means, row)[g, s]
    line = 1 + oracle.linear(params["sigma_coef"], row)
    stretch = (line + np.hypot(line, 0.2)) / (1 + np.hypot(1, 0.2))
    tilt = oracle.linear(params["kernel_coef"], row)
    tilt = 0.7 * tilt / np.hypot(1, tilt)
    spread = np.prod(
        [
            float(params[n][k])
            for n, k in (("component_spread", g), ("state_spread", s))
            if n in params
        ]
    )
    mean = stretch * params["kernel_mean"].values + oracle.linear(params["kernel_shift"], row)
    sd = spread * stretch * params["kernel_sd"].values * (1 + tilt) / (1 - tilt)
    kernels = stats.norm(spread * mean, np.hypot(sd, tuning.floor[0]))
    weight, guard = params["kernel_weight"].values, max(tuning.scale[0], tuning.floor[0])
    density = (1 - 1e-6) * weight @ kernels.pdf(residual) + 1e-6 * stats.cauchy.pdf(
        residual, 0, guard
    )
    return density, 5e-7 + (1 - 1e-6) * weight @ kernels.cdf(residual)


def copula(params, rows, below, usual_lag):
    """Return the Gaussian copula's density, from the whole correlation matrix."""
    t, score = np.array([row["t"] for row in rows]) / usual_lag, special.ndtri(below)
    joint = stats.multivariate_normal(cov=float(params["rho"]) ** np.abs(t[:, None] - t))
    return joint.pdf(score) / stats.norm.pdf(score).prod()


def unit_likelihood(params, rows, tuning):
    pi = oracle.probability(params, "pi", "membership", rows[0])
    delta = oracle.probability(params, "delta", "initial", rows[0])
    moves = [
        oracle.probability(params, "gamma", "transition", next(r for r in rows if r["t"] >= t))
        for t in range(1, rows[-1]["t"] + 1)
    ]
    classes = list(product(range(len(pi)), range(len(delta))))
    laws = {(r["t"], g, s): class_law(params, r, g, s, tuning) for r in rows for g, s in classes}
    total = 0.0
    for g, *path in product(range(len(pi)), *[range(len(delta))] * (len(moves) + 1)):
        chance = (
            pi[g] * delta[path[0]] * np.prod([m[*path[k : k + 2]] for k, m in enumerate(moves)])
        )
        density, below = np.transpose([laws[row["t"], g, path[row["t"]]] for row in rows])
        tie = copula(params, rows, below, tuning.usual_lag) if "rho" in params else 1
        total += chance * density.prod() * tie
    return total


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_loglik_matches_enumeration(name, seed):
    rng = np.random.default_rng(seed)
    data = tiny_panel(rng, occasions=4)
    model = lq.LQMix("y ~ x + z", data, **KEYS, **MODELS[name], **DISCRETE, kernels=3)
    params, tuning = random_params(model, rng), model._prepared.law.tuning
    units = [
        rows.sort_values("t").to_dict("records")
        for _, rows in data.dropna(subset="y").groupby("id")
    ]
    weight = [rows[0]["w"] if name == "weighted" else 1 for rows in units]
    logs = np.log([unit_likelihood(params, rows, tuning) for rows in units])
    assert model.loglik(params) == pytest.approx(logs @ weight / np.mean(weight), abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(2))
def test_gradient_matches_finite_differences_with_two_responses(name, seed):
    rng = np.random.default_rng(seed)
    formulas = ["y ~ x + z", "y2 ~ z + age"]
    prepared = lq.LQMix(formulas, tiny_panel(rng, 8), **KEYS, **MODELS[name], **DISCRETE, kernels=3)
    params = prepared._prepared.read(random_params(prepared, rng), "params")
    problem = prepared._prepared.problem
    like = problem.scaling.to_standard(params)
    gradient, slopes = gradient_and_differences(problem, like)
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_vectorised_functions_match_scipy():
    @numba.njit
    def each(x, z, p):
        return ours.log(x), ours.normal_cdf(z, np.exp(-0.5 * z * z)), ours.normal_score(p)

    x, z = np.geomspace(1e-290, 1e290, 999), np.linspace(-8, 8, 999)
    p = np.r_[0, special.ndtr(z[1:-1]), 1]
    logs, below, scores = np.transpose(list(map(each, x, z, p)))
    assert logs == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)
    assert below == pytest.approx(special.ndtr(z), rel=1e-11)
    assert scores == pytest.approx(special.ndtri(5e-7 + (1 - 1e-6) * p), abs=1e-9)


def test_one_kernel_and_one_spread_is_least_squares():
    data = draw(SERIAL, 100)
    fit = lq.lqr("y ~ x + trt", data, kernels=1, sigma="~1", se=False)
    theirs = sm.OLS(data["y"], sm.add_constant(data[["x", "trt"]])).fit()
    assert (fit.loglik, fit.npar) == (pytest.approx(theirs.llf, abs=1e-5), 4)
    assert fit.params["beta_mean"].values == pytest.approx(theirs.params.to_numpy(), abs=1e-3)


def test_one_serial_kernel_is_an_autoregression():
    data = draw(SERIAL._replace(errors="normal", pattern="constant"), 60).assign(id=1, t=range(300))
    fit = lq.lqr("y ~ x", data, **KEYS, kernels=1, sigma="~1", serial=True, se=False)
    theirs = sm.tsa.ARIMA(data["y"], data[["x"]], (1, 0, 0)).fit()
    # Normal scores are held under 5, which moves those near 3 in their fourth digit.
    assert fit.loglik == pytest.approx(theirs.llf, abs=5e-3)
    assert float(fit.params["rho"]) == pytest.approx(theirs.params["ar.L1"], abs=1e-3)
