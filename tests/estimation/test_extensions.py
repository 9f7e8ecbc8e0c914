import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, model, panel

BOOTSTRAP = QUICK | {"se": True, "R": 40}


def test_intercept_only_latent_formulas_give_the_plain_fit(data, fit):
    same = model(data=data, membership="~1", initial="~1", transition="~1").fit(**QUICK)
    xr.testing.assert_identical(same.params, fit.params)


def test_list_of_one_formula_gives_the_plain_fit(data, fit):
    xr.testing.assert_identical(
        model(data=data, formula=["y ~ x + trt"]).fit(**QUICK).params, fit.params
    )


def test_whole_weights_give_the_estimates_of_repeated_units(data):
    data = data.assign(w=1 + data["id"] % 3)
    repeated = pd.concat(
        data[data["w"] > k].assign(id=lambda d, k=k: d["id"] + 1000 * k) for k in range(3)
    )
    settings = QUICK | {"n_starts": None, "tol": 1e-12}
    weighted = model(data=data, weights="w").fit(**settings)
    xr.testing.assert_allclose(
        weighted.params, model(data=repeated).fit(**settings).params, atol=1e-5
    )
    scaled = model(data=data.assign(w=data["w"] * 1e3), weights="w").fit(**settings)
    assert scaled.loglik == pytest.approx(weighted.loglik)


def assert_recovered(fit, truth, largest_se):
    for name, values in truth.items():
        gap, se = abs(fit.params[name] - np.asarray(values, float)), fit.se[name]
        assert ((gap <= 4 * se) | gap.isnull()).all(), name
        assert se.max() < largest_se


def test_latent_covariates_are_recovered():
    options = {"membership": "~trt", "initial": "~x", "transition": "~trt"}
    truth = {
        "beta": [1, -0.5],
        "zeta": [[-2], [2]],
        "alpha": [[-2], [2]],
        "sigma": 0.3,
        "membership": [[0, 0], [-0.5, 1]],
        "initial": [[0, 0], [0, -0.8]],
        "transition": [[[0, 0], [-1, -1]], [[-1, 0.7], [0, 0]]],
    }
    data = lq.simulate(
        "y ~ x + trt",
        panel(units=1000),
        truth,
        **KEYS,
        random_tc="~z",
        random_tv="~1",
        **options,
        seed=0,
    )
    fit = model(data=data, **options).fit(**BOOTSTRAP)
    assert_recovered(fit, truth, 0.25)
    assert fit.npar == 2 + 2 + 2 + 2 + 2 + 4 + 1

    ratio = fit.odds_ratios().loc["transition[1, 2, trt]"]
    assert ratio["lower"] < ratio["odds_ratio"] < ratio["upper"] < 1
    at = fit.probabilities_at({"trt": [0, 1]}, "transition").query("state == 1 and next_state == 2")
    odds = (at["probability"] / (1 - at["probability"])).to_numpy()
    assert odds[1] / odds[0] == pytest.approx(ratio["odds_ratio"])
    assert (at["lower"] < at["probability"]).all()


def test_several_responses_are_recovered_with_gaps_in_each():
    formulas, options = ["y ~ x", "v ~ z"], {"random_tv": "~1", "qtl": [0.5, 0.9]}
    truth = {
        "beta": [[1, np.nan], [np.nan, -300]],
        "alpha": [[[-1], [1]], [[2000], [1000]]],
        "delta": [0.4, 0.6],
        "gamma": [[0.9, 0.1], [0.2, 0.8]],
        "sigma": [0.4, 50],
    }
    data = lq.simulate(formulas, panel(units=600), truth, **KEYS, **options, seed=0)
    data = data.assign(y=data["y"].mask(data.index % 5 == 0), v=data["v"].mask(data.index % 7 == 0))
    fit = lq.lqmix(formulas, data, **KEYS, **options, m=2, errors="ald", **BOOTSTRAP)
    assert_recovered(fit, truth, 20)
    assert fit.n_obs == data[["y", "v"]].count().sum()
    assert list(fit.predict()) == fit.params["response"].values.tolist() == ["y", "v"]
    assert fit.residuals().isna().equals(data[["y", "v"]].isna().rename_axis(columns="response"))


def test_term_in_both_random_formulas_has_a_zeta_of_mean_zero():
    truth = {
        "beta": [1],
        "zeta": [[-3], [2]],
        "pi": [0.4, 0.6],
        "alpha": [[9], [11]],
        "delta": [0.5, 0.5],
        "gamma": [[0.8, 0.2], [0.3, 0.7]],
        "sigma": 0.2,
    }
    data = lq.simulate(
        "y ~ x", panel(units=500), truth, **KEYS, random_tc="~1", random_tv="~1", seed=0
    )
    fit = model("TCTV", data, "y ~ x", random_tc="~1").fit(**BOOTSTRAP | {"n_starts": 40})
    assert_recovered(fit, truth, 0.2)
    draws = fit.idata.posterior
    assert abs((draws["pi"] * draws["zeta"]).sum("component")).max() < 1e-12
    assert fit.npar == 1 + 2 + 2 - 1 + 1 + 1 + 2 + 1


def test_unit_means_remove_the_bias_of_correlated_unit_effects():
    rng, data = np.random.default_rng(0), panel("TC", 400)
    data["x"] += rng.normal(size=400)[data["id"]]
    mean = data.groupby("id")["x"].transform("mean")
    data["y"] = (
        data["x"]
        + 2 * mean
        + rng.choice([-1, 1], 400)[data["id"]]
        + rng.laplace(size=len(data)) / 2
    )
    fit = model("TC", data, "y ~ x + z + unit_mean(x) + unit_mean(z)").fit(**BOOTSTRAP)
    assert_recovered(fit, {"beta": [1, 0, 2, 0]}, 0.1)
    assert (fit.wald("unit_mean").df, fit.wald("unit_mean").p < 1e-6) == (2, True)
    alone = data.iloc[:2].drop(columns="y")
    strangers = fit.predict(alone.assign(id=[-1, -2]))
    pd.testing.assert_series_equal(fit.predict(alone.drop(columns="id")), strangers)
    # One row of a known unit keeps the mean of all its rows.
    assert fit.predict(data.iloc[[3]], "conditional").item() == pytest.approx(fit.fitted().iloc[3])


def test_separation_gives_a_warning_and_finite_estimates():
    data = panel("TC", 100)
    data["y"] = 10 * data["trt"] + np.random.default_rng(0).normal(size=len(data))
    with pytest.warns(lq.LQMixWarning, match="membership= separate"):
        fit = model("TC", data, "y ~ x", membership="~trt").fit(**BOOTSTRAP)
    assert 5 < float(fit.params["membership"][1, 1]) < 100
    assert np.isfinite(fit.se["membership"]).all()


def test_all_extensions_work_together(data, tmp_path):
    data = data.assign(v=data["y"] + data["z"], w=1 + data["id"] % 3, clinic=data["id"] // 4)
    options = {"random_tc": "~1 + z", "random_tv": "~1", "membership": "~trt", "initial": "~trt"}
    options |= {"transition": "~x", "weights": "w", "cluster": "clinic", "strata": "trt"}
    options |= {"occasions": "grid", "chain_start": "entry", "qtl": [0.5, 0.7]}
    formulas = ["y ~ x + unit_mean(x)", "v ~ x"]
    search = lq.search_lqmix(
        formulas, data, **KEYS, **options, G=[1, 2], m=[1, 2], errors="ald", **BOOTSTRAP
    )
    search.save(tmp_path / "search.nc")
    fit = lq.load(tmp_path / "search.nc").best
    assert (fit.G, fit.m) == (2, 2)
    assert fit.loglik == pytest.approx(
        lq.LQMix(formulas, data, **KEYS, **options, G=2, m=2, errors="ald").loglik(fit.params)
    )
    assert fit.predict_interval(data.iloc[:3].drop(columns=["y", "v"])).notna().all(axis=None)
    assert fit.simulate(seed=0)[["y", "v"]].notna().all(axis=None)
    assert fit.contrast("trt", (0, 1)).shape == (2, 6)
    assert fit.wald("beta[y, x] = beta[v, x]").p > 0.001
    assert "Log odds of each move" in str(fit.summary())
    assert "beta[v, x]" in az.summary(fit.idata, kind="stats").index
