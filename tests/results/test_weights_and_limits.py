"""Weights and strata in the results, contrasts by many groups, and counts beyond any use."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.model.laws.ald import law
from lqmix_pm.stack import groups_of, inference_data
from tests.panels import KEYS, QUICK, ROOT, model, panel


@pytest.fixture(scope="module")
def lopsided():
    """Half the units are in the upper component, but they carry a tenth of the weight."""
    rng, unit = np.random.default_rng(0), np.arange(200).repeat(4)
    upper, x = unit % 2, rng.normal(size=800)
    y = 20 * upper + x + rng.laplace(size=800)
    return pd.DataFrame({"id": unit, "t": [0, 1, 2, 3] * 200, "x": x, "y": y, "w": 9 - 8 * upper})


def test_smallest_class_counts_weights(lopsided):
    search = lq.search_lqmix(
        "y ~ x", lopsided, **KEYS, random_tc="~1", G=2, weights="w", errors="ald", **QUICK
    )
    assert search.table["smallest_class"].item() == pytest.approx(0.1)


def test_calibration_plot_counts_weights(lopsided):
    fit = lq.lqr("y ~ x", lopsided, group="id", weights="w", se=False)
    shares = lq.plots.calibration(fit, bins=1).lines[-1].get_ydata()
    assert (lopsided["y"] < fit.predict()).mean() < 0.3
    assert np.asarray(shares) == pytest.approx([0.5], abs=0.005)


def test_sandwich_gains_what_strata_explain():
    # Each stratum lies on its own side of the median, so most of the score is between strata.
    rng, stratum = np.random.default_rng(0), np.arange(400) % 2
    data = pd.DataFrame({"y": 2 * stratum - 1 + rng.normal(size=400), "s": stratum})
    fit, spreads = lq.lqr("y ~ 1", data, se=False), []
    draws = fit.params.expand_dims(chain=[0], draw=range(500))
    draws = draws.map(lambda values: values + 0.1 * rng.normal(size=values.shape))
    for strata in (None, "s"):
        posterior = lq.LQMix("y ~ 1", data, strata=strata).posterior(
            inference_data({"posterior": draws}, {})
        )
        spreads.append(float(groups_of(posterior.adjusted())["posterior"]["beta"].std()))
    side = data["y"] < fit.params["beta"].item()
    within = np.sqrt(side.groupby(stratum).var().mean() / side.var())
    assert spreads[1] / spreads[0] == pytest.approx(within, abs=0.05)


def test_contrast_visits_each_row_once_however_many_groups_there_are(data, monkeypatch):
    fit, solve, classes = model(data=data).fit(**QUICK), law.pooled_quantiles, []
    each = fit.contrast("trt", (0, 1), by="id")
    alone = fit.contrast("trt", (0, 1), data=data[data["id"] == 7])
    assert each.loc[7].tolist() == pytest.approx(alone.iloc[0].tolist())
    monkeypatch.setattr(
        law, "pooled_quantiles", lambda mu, *rest: classes.append(len(mu)) or solve(mu, *rest)
    )
    fit.contrast("trt", (0, 1), by="id")
    assert classes == [4 * len(data)] * 2


def test_contrast_keeps_rows_without_a_group_apart_and_refuses_a_missing_weight(lopsided):
    fit = lq.lqr("y ~ x", lopsided, group="id", weights="w", se=False)
    rows = lopsided.assign(band=pd.Categorical(np.where(lopsided["x"] > 1, None, "low")))
    assert fit.contrast("x", shift=1, by="band", data=rows).index.tolist() == ["low", "missing"]
    sparse = lopsided.assign(w=lopsided["w"].where(lopsided["t"] == 0))
    pd.testing.assert_frame_equal(
        fit.contrast("x", shift=1, data=sparse), fit.contrast("x", shift=1)
    )
    with pytest.raises(ValueError, match=r"weight 'w' is missing.*row 0"):
        fit.contrast("x", shift=1, data=lopsided.assign(w=np.nan))


def test_extended_bootstrap_keeps_its_number_of_starts(tmp_path):
    each, settings = model(data=panel(units=25)), QUICK | {"se": True, "replicate_starts": 1}
    each.fit(**settings, R=10).save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(
        lq.load(tmp_path / "fit.nc").bootstrap(40).se, each.fit(**settings, R=40).se
    )


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_counts_of_a_billion_are_refused_under_caps_on_memory_and_time():
    code = """
import resource, lqmix_pm as lq
from lqmix_pm.cli import main
model = dict(formula="lwage ~ educ", data=lq.datasets.wages(), group="nr", random_tc="~1")
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
for call, options in [
    *((lq.lqmix, {"G": 2, name: 10**9}) for name in ("n_starts", "R", "max_iter")),
    (lq.search_lqmix, {"G": range(1, 10**9)}),
    (lq.search_lqmix, {"G": range(1, 900), "m": range(1, 900)}),
]:
    try:
        call(**model, **options)
    except ValueError as error:
        print(error)
table = lq.datasets.__path__[0] + "/wages.csv"
assert main(["search", table, "--formula", "lwage ~ educ", "-G", "1-1000000000"]) == 1
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("at most") == 6


def test_shorter_bootstrap_is_the_first_replicates(fit):
    shorter = fit.bootstrap(20)
    assert (shorter.n_replicates, shorter.warnings) == (20, fit.warnings)
    assert (shorter.idata.posterior["beta"] == fit.idata.posterior["beta"][:, :20]).all()


def test_states_on_a_grid_of_many_steps_can_be_plotted(data):
    fit = model("TV", data.assign(t=data["t"] * 10**7), occasions="grid", period=1).fit(**QUICK)
    assert lq.plots.states(fit).images[0].get_array().shape[1] <= 5_001
