"""Flexible errors with everything else."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.cli import main
from lqmix_pm.estimation.parallel import shards, workers
from simulations.tails import FORMULA, LEVELS
from tests.flexible.conftest import DISCRETE, SERIAL, STATES, draw, flexible

NORMAL = {"beta_mean": [1.0], "kernel_sd": [2.0], "zeta_mean": [[0], [30]], "pi": [0.5, 0.5]}


def test_threads_processes_and_extension_give_one_result(fits):
    settings = {"qtl": LEVELS, "se": True, "R": 20}
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        remote = flexible(SERIAL, executor=executor, **settings)
    for other in (remote, flexible(SERIAL, n_jobs=1, **settings)):
        pd.testing.assert_frame_equal(other.coef_table(), fits.coef_table(), check_exact=True)
    xr.testing.assert_allclose(flexible(SERIAL, qtl=LEVELS).bootstrap(8).bootstrap(20).se, fits.se)


def test_shards_give_the_whole_panels_result(fits, monkeypatch):
    monkeypatch.setattr(shards, "_SHARD_ROWS", 700)
    monkeypatch.setattr(workers, "_BRIEF", 0)
    fit = flexible(SERIAL, se=True, R=20)
    assert fit.loglik == pytest.approx(fits[0.9].loglik, abs=0.01)
    assert fit.se["beta"].values == pytest.approx(fits[0.9].se["beta"].values, rel=0.02)


def test_loglik_and_init_read_stage_one(fits):
    model, params = lq.LQMix(FORMULA, draw(SERIAL), **SERIAL.model, **DISCRETE), fits.params
    own = params.sel(qtl=0.5, drop=True)
    for given in (own, own.drop_vars(["beta", "zeta", "sigma"]), own.assign(beta=own["beta"] + 9)):
        assert model.loglik(given) == pytest.approx(fits[0.5].loglik)
    again = flexible(SERIAL, qtl=LEVELS, init=params, n_starts=1, max_iter=0)
    assert again.params["beta"].values == pytest.approx(params["beta"].values)


def test_whole_weights_equal_copies_of_units(unborrowed):
    data = draw(STATES, 80).assign(w=lambda rows: 1 + rows["id"] % 2)
    copies = pd.concat([data, data[data["w"] == 2].assign(id=lambda rows: rows["id"] + 999)])
    plain = {"kernels": 1, "sigma": "~1", "random_tv": "~x"}  # nothing to shrink
    weighted, copied = (
        flexible(STATES, data, weights="w", **plain),
        flexible(STATES, copies, **plain),
    )
    assert weighted.loglik * 1.5 == pytest.approx(copied.loglik, abs=1e-3)
    assert weighted.params["beta"].values == pytest.approx(copied.params["beta"].values, abs=1e-2)


def test_two_responses_with_latent_covariates_clusters_and_a_calendar(tmp_path):
    data, rng = draw(STATES._replace(apart="far"), 400), np.random.default_rng(1)
    second = 50 * (data["z"] + (1 + 0.5 * data["trt"]) * rng.normal(size=len(data)))
    data = data.assign(u=second, t=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data["t"], "D"))
    data = data.assign(site=data["id"] // 4).sample(frac=0.9, random_state=0)
    fit = flexible(
        STATES,
        data,
        [FORMULA, "u ~ z + trt"],
        qtl=[0.9, 0.1],
        random_tv=["~1", None],
        transition="~trt",
        cluster="site",
        occasions="grid",
        se=True,
        R=30,
    )
    for response, term, truth in (("y", "x", 1.5126), ("u", "trt", -32.04)):
        at = {"response": response, "fixed_term": term}
        assert abs(fit.params["beta"].sel(at) - truth) < 3 * fit.se["beta"].sel(at)
    assert fit.params["state_spread"].sel(response="u").values == pytest.approx([1, 1])
    assert (data[["y", "u"]] < fit.predict()).mean().tolist() == pytest.approx([0.9, 0.1], abs=0.03)
    fit.save(tmp_path / "fit.nc")
    loaded = lq.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    pd.testing.assert_frame_equal(loaded.check(), fit.check())


@pytest.mark.parametrize("rows", [True, False])
def test_saved_fits_open_whole(fits, tmp_path, rows):
    fits.save(tmp_path / "fits.nc", rows=rows)
    loaded, new = (
        lq.load(tmp_path / "fits.nc"),
        draw(SERIAL, 5, 3).assign(id=lambda r: -1 - r["id"]),
    )
    assert str(loaded.summary()) == str(fits.summary())
    pd.testing.assert_frame_equal(loaded.predict(new), fits.predict(new))
    if rows:
        xr.testing.assert_allclose(loaded.bootstrap(24).se, fits.bootstrap(24).se)


def test_simulated_errors_have_the_stated_correlation_across_gaps():
    rows = pd.DataFrame({"id": np.arange(4000).repeat(4), "t": [0, 1, 2, 5] * 4000, "x": 0.0})
    rows["x"] = np.random.default_rng(0).normal(size=len(rows))
    model = {"group": "id", "time": "t", "random_tc": "~1", "sigma": "~1"} | DISCRETE
    data = lq.simulate(
        "y ~ x",
        rows,
        NORMAL | {"rho": 0.7, "component_spread": [1, 1]},
        seed=1,
        latent=True,
        **model,
    )
    errors = (data["y"] - data["x"] - 30 * (data["component"] - 1)).to_numpy(float).reshape(-1, 4)
    expected = 4 * 0.7 ** np.abs(np.subtract.outer([0, 1, 2, 5], [0, 1, 2, 5]))
    assert np.cov(errors.T) == pytest.approx(expected, abs=0.25)

    fit = lq.lqmix("y ~ x", data, **model, G=2, qtl=0.9, kernels=1, se=False, seed=1)
    last, params = data[data["t"] == 5], fit.params
    g, rho = last["component"].to_numpy(int) - 1, float(params["rho"]) ** 2
    level = params["zeta_mean"].values[g, 0]
    sd = params["kernel_sd"].item()
    error = last["y"] - level - params["beta_mean"].item() * last["x"]
    spread = sd * params["component_spread"].values[g] * np.sqrt(1 - rho**2)
    forecast = fit.predict(last.drop(columns="y").assign(t=7, x=0.0))
    expected = stats.norm(level + rho * error, spread).ppf(0.9)
    assert forecast.to_numpy() == pytest.approx(expected, abs=0.01)


def test_forecasts_and_contrasts_agree_with_simulation_from_the_fit(fits):
    fit, data = fits[0.9], draw(SERIAL, 8000, seed=2).assign(id=lambda rows: -1 - rows["id"])
    drawn = fit.simulate(data, seed=1)
    below = drawn["y"] < fit.predict(drawn)
    assert below.groupby(data["t"]).mean().to_numpy() == pytest.approx(0.9, abs=0.012)
    ends = [fit.simulate(data.assign(x=x), seed=2)["y"].quantile(0.9) for x in (-1, 1)]
    change = fit.contrast("x", (-1, 1), data=data[:500].assign(trt=np.arange(500) % 2))
    assert change[["before", "after"]].iloc[0].tolist() == pytest.approx(ends, abs=0.06)
    assert fits.crossings().empty


def test_fitted_values_are_stage_twos(fits):
    data, fit = draw(SERIAL), fits[0.9]
    level = fit.params["zeta"].values[fit.components()["component"].to_numpy()[data["id"]] - 1, 0]
    assert fit.fitted().to_numpy() == pytest.approx(
        level + data[["x", "trt"]] @ fit.params["beta"].values
    )
    bounds = fit.predict_interval(data[:10], "average")
    assert (bounds["lower"] < bounds["upper"]).all()


def test_quantiles_can_compare_their_shared_classes(fits):
    assert fits.test_equal("x").p < 0.01
    assert fits.test_equal("zeta[1, Intercept]", [0.1, 0.9]).p < 0.01


def test_reports_leave_out_the_kernels(fits, tmp_path):
    for text in (fits.summary(), fits[0.9].summary(), lq.PaperTable(fits)):
        assert "rho" in str(text) and "kernel_" not in str(text) and "beta_mean" not in str(text)
    assert "kernel_sd[1]" in fits[0.9].coef_table().index
    lq.plots.report(fits, tmp_path / "report.html")
    assert "Residuals and the error law" in (tmp_path / "report.html").read_text()


def test_plot_of_errors_draws_a_density_that_follows_the_residuals(fits):
    ax = lq.plots.errors(fits[0.9])
    (grid, density), (heights, edges, _) = ax.lines[0].get_data(), ax.patches[0].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.01)
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.005)
    middles = np.interp((edges[1:] + edges[:-1]) / 2, grid, density)
    assert np.abs(heights - middles) @ np.diff(edges) < 0.15


def test_command_line_takes_the_laws_arguments(tmp_path, capsys):
    draw(SERIAL, 60).to_csv(tmp_path / "data.csv", index=False)
    model = ["--formula", FORMULA, "--group", "id", "--time", "t", "--random-tc", "~1", "-G", "2"]
    law = ["--sigma", "~x", "--kernels", "2", "--no-serial", "--seed", "1", "--no-se", "--json"]
    assert main(["fit", str(tmp_path / "data.csv"), *model, "--effects", "discrete", *law]) == 0
    fit = flexible(SERIAL, draw(SERIAL, 60), qtl=0.5, sigma="~x", kernels=2, serial=False)
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "normal"}, "errors must be one of 'ald', 'flexible'"),
        ({"errors": "ald", "sigma": "~x"}, "sigma= describes flexible errors"),
        ({"errors": "ald", "serial": False}, "serial= describes flexible errors"),
        ({"sigma": "~z"}, "holds 'z', which the formula of 'y' lacks"),
        ({"kernels": 0}, "kernels must be a whole number"),
        ({"kernels": 10**9}, "kernels may be at most 20"),
        ({"serial": "yes"}, "serial must be True or False"),
        ({"serial": True, "formula": ["y ~ x", "z ~ x"]}, "with states takes one response"),
        ({"errors": "ald", "effects": "mixture"}, "needs flexible errors"),
    ],
)
def test_bad_arguments_are_refused_with_the_reason(options, message):
    with pytest.raises(ValueError, match=message):
        flexible(STATES, **options)
