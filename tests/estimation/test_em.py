import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import lqmix_pm as lq
from lqmix_pm.estimation.em import climb
from lqmix_pm.kernels.ald.steps import LaplaceSteps
from simulations import mixtures
from tests.kernels.test_quantile_regression import lp_loss
from tests.panels import KEYS, KINDS, QUICK, model, panel, random_params


@given(st.integers(0, 10**6), st.sampled_from(list(KINDS)), st.floats(0.01, 0.99), st.booleans())
def test_loglik_never_falls(seed, kind, qtl, ties):
    data = panel(units=20, seed=seed, errors="t3")
    latent = {"transition": "~x"} if "TV" in kind and seed % 2 else {}
    each = model(kind, data.round() if ties else data, qtl=qtl, **latent)
    start = random_params(each, np.random.default_rng(seed))
    fit = each.fit(init=start, n_starts=1, se=False)
    assert fit.trace[0] == pytest.approx(each.loglik(start))
    assert np.diff(fit.trace).min() > -1e-8
    assert fit.trace[-1] == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_loop_in_python_takes_the_steps_of_the_compiled_one(kind, monkeypatch):
    each = model(kind, errors="ald", qtl=0.3)
    start = random_params(each, np.random.default_rng(0))
    compiled = each.fit(init=start, n_starts=1, se=False)
    monkeypatch.setattr(LaplaceSteps, "climb", climb)
    in_python = each.fit(init=start, n_starts=1, se=False)
    np.testing.assert_allclose(in_python.trace, compiled.trace, rtol=1e-12)


@pytest.mark.parametrize("qtl", [0.01, 0.5, 0.9])
def test_plain_regression_equals_the_lp_solvers(data, qtl):
    fit = lq.lqr("y ~ x + I(z * 1e6 + 1e9)", data, qtl=qtl, se=False)
    design = np.c_[np.ones(len(data)), data["x"], data["z"]]
    expected = lp_loss(design, data["y"], np.ones(len(data)), qtl) / len(data)
    assert float(fit.params["sigma"]) == pytest.approx(expected, rel=1e-9)


def test_no_direct_search_improves_on_the_maximum(data):
    each = model(data=data, membership="~trt", transition="~x")
    fit = each.fit(**QUICK, tol=1e-10)
    params = fit.params.drop_vars(["pi", "gamma"])

    def loss(step):
        moved = params.copy(deep=True)
        moved["membership"][1] += step[:2]
        moved["transition"][0, 1] += step[2:4]
        moved["beta"] += step[4:6]
        moved["sigma"] *= np.exp(step[6])
        return -each.loglik(moved)

    best = minimize(loss, np.zeros(7), method="Powell", options={"maxfev": 300})
    assert -best.fun < fit.loglik + 1e-5


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        (lambda d: d.sample(frac=1, random_state=0), 1),
        (lambda d: d.assign(id=d["id"].map(lambda k: f"unit {k * 37 % 101}")), 1),
        (lambda d: d.assign(unused=np.nan), 1),
        (lambda d: d.assign(y=d["y"] * 1e6), 1e6),
        (lambda d: d.assign(y=d["y"] * 1e-6), 1e-6),
        (lambda d: d.assign(y=d["y"] + 1e6), 1),
        (lambda d: d.assign(x=d["x"] * 1e6), 1),
        (lambda d: d.assign(x=d["x"] * 1e-6), 1),
        (lambda d: d.assign(x=d["x"] + 1e6), 1),
    ],
)
def test_order_labels_and_units_change_only_what_they_must(data, change, factor):
    # Too many classes and few starts: only the same path of the search gives the same maximum.
    fits = [
        model(data=d, G=3, m=3).fit(**QUICK | {"se": True, "R": 10}) for d in (data, change(data))
    ]
    assert fits[1].loglik == pytest.approx(fits[0].loglik - len(data) * np.log(factor), abs=1e-4)
    assert fits[1].se["sigma"] == pytest.approx(factor * float(fits[0].se["sigma"]), rel=1e-3)


@pytest.mark.parametrize("kind", ["TC", "TV", "TCTV"])
@pytest.mark.parametrize("qtl", [0.25, 0.9])
def test_known_parameters_are_recovered(kind, qtl):
    fit = model(kind, panel(kind, 1500, qtl=qtl), qtl=qtl).fit(**QUICK | {"se": True, "R": 40})
    truth = {
        "beta": [1, -0.5],
        "zeta": mixtures.ZETA[:, None],
        "alpha": mixtures.ALPHA[:, None],
        "pi": mixtures.PI,
        "delta": mixtures.DELTA,
        "gamma": mixtures.GAMMA,
        "sigma": lq.ald.variance(1, qtl) ** -0.5,
    }
    for name, estimate in fit.params.items():
        known = np.r_[0, truth[name]] if estimate.size == 3 else truth[name]
        assert (abs(estimate - known) < 4 * fit.se[name]).all()
        assert (fit.se[name] < 0.05).all()


def test_known_plain_regression_is_recovered():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    data = {"x": x, "y": 2 - x + mixtures.errors("skewed", 0.8, 5000, rng)}
    fit = lq.lqr("y ~ x", data, qtl=0.8, R=40, seed=1)
    assert (abs(fit.params["beta"] - [2, -1]) < np.minimum(4 * fit.se["beta"], 0.1)).all()


def test_settings_are_obeyed(data, fit):
    each = model(data=data)
    assert len(each.fit(**QUICK | {"n_starts": 37}).starts) == 37
    with pytest.warns(lq.LQMixWarning, match="did not converge.*max_iter"):
        short = each.fit(**QUICK, max_iter=2)
    assert len(short.trace) == 3
    assert not short.converged
    # One start, since rounding decides which of several that tie gives its trace.
    loose, tight = (each.fit(**QUICK | {"n_starts": 1}, tol=tol) for tol in (1.0, 1e-9))
    assert len(loose.trace) < len(tight.trace)
    unseeded = each.fit(n_starts=5, se=False)
    pd.testing.assert_frame_equal(
        each.fit(n_starts=5, se=False, seed=unseeded.seed).starts, unseeded.starts
    )
    xr.testing.assert_allclose(
        each.fit(init=fit.params, n_starts=1, max_iter=0, se=False).params, fit.params
    )


def test_labels_ascend_whatever_the_start(data, fit):
    reversed_labels = {dim: [1, 0] for dim in ("component", "state", "next_state")}
    again = model(data=data).fit(init=fit.params.isel(reversed_labels), n_starts=1, se=False)
    xr.testing.assert_allclose(again.params, fit.params, atol=1e-3)


def test_large_panel_is_searched_through_a_sample():
    formula, data, options = mixtures.large_panel(2500, np.random.default_rng(0), terms=3)
    fit = lq.lqmix(formula, data, **options, errors="ald", **QUICK)
    assert "sample" in set(fit.starts["origin"])
    assert fit.params["zeta"].values.ravel() == pytest.approx([-1.5, 0, 1.5], abs=0.05)
    assert fit.params["alpha"].values.ravel() == pytest.approx([0, 3, 6], abs=0.05)


def test_counts_follow_the_definitions(data):
    fit = lq.lqmix(
        "y ~ x + trt",
        data,
        **KEYS,
        random_tc="~z",
        G=3,
        random_tv="~1 + x",
        m=2,
        errors="ald",
        **QUICK,
    )
    assert fit.npar == 1 + 3 * 1 + 2 * 2 + 2 + 1 + 2 + 1
    assert (fit.n_units, fit.n_obs) == (80, len(data))
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * fit.npar)
    assert fit.bic == pytest.approx(-2 * fit.loglik + fit.npar * np.log(80))
