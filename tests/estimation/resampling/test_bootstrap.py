import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.resampling.bootstrap import Resampler
from lqmix_pm.estimation.standard.problem import order_by_content
from tests.panels import QUICK, model, panel


def test_replicate_equals_the_fit_to_resampled_units(data):
    each = model("HOM", data)
    fit, prepared = each.fit(R=3, seed=5), each._prepared
    counts = Resampler.of(prepared.problem).counts(Control(5, None, 0, 0).rng(2, 1))
    units = np.repeat(prepared.panel.units[order_by_content(prepared.panel)], counts.astype(int))
    copy = lq.lqr("y ~ x + trt", pd.concat(data[data["id"] == unit] for unit in units), se=False)
    assert len(units) == 80
    assert float(fit.idata.posterior["sigma"][0, 1]) == pytest.approx(float(copy.params["sigma"]))


def test_covariance_is_the_mean_outer_product_about_the_estimate(fit):
    gap = fit.idata.posterior["beta"].values[0] - fit.params["beta"].values
    assert fit.cov().iloc[:2, :2].to_numpy() == pytest.approx(gap.T @ gap / 60)
    assert np.sqrt(np.diag(fit.cov())) == pytest.approx(fit.coef_table()["se"].to_numpy())


def test_labels_are_matched_not_sorted():
    # The components share their first coefficient, so sorting would swap them half the time.
    rows = panel("TC", 150)
    truth = {"zeta": [[0, -2], [0, 2]], "pi": [0.5, 0.5], "sigma": 0.3}
    data = lq.simulate("y ~ x", rows, truth, group="id", random_tc="~1 + x", seed=0)
    fit = model("TC", data, "y ~ x", random_tc="~1 + x").fit(**QUICK | {"se": True})
    assert (fit.se["zeta"] < 0.1).all()


def test_arviz_reads_the_replicates(fit):
    assert "bootstrap replicates" in fit.idata.attrs["description"]
    assert "bootstrap" in fit.idata.posterior.attrs["inference_method"]
    assert {"beta[x]", "zeta[2, z]", "gamma[1, 2]", "sigma"} <= set(az.summary(fit.idata).index)
    xr.testing.assert_equal(fit.idata.estimate["beta"], fit.params["beta"])
    density = az.plot_density if hasattr(az, "plot_density") else az.plot_dist
    for plot in (az.plot_forest, az.plot_pair, density):
        assert plot(fit.idata, var_names=["beta", "zeta"]) is not None


def test_extending_gives_what_one_long_run_gives(data, fit):
    extended = model(data=data).fit(**QUICK).bootstrap(25).bootstrap(60)
    xr.testing.assert_allclose(extended.se, fit.se, rtol=1e-12)


def test_replicates_that_lack_a_rare_level_are_counted(data):
    rare = data.assign(site=np.where(data["id"] == 3, "rare", "usual"))
    with pytest.warns(lq.LQMixWarning, match="replicates failed.*Merge rare levels"):
        fit = model("TC", rare, "y ~ x + site").fit(**QUICK | {"se": True})
    assert fit.n_failed + fit.n_replicates == 200
    assert fit.n_failed == pytest.approx(200 / np.e, abs=25)
    assert f"{fit.n_failed} failed" in str(fit.summary())


def test_fit_without_replicates_says_how_to_get_them(data):
    with pytest.raises(ValueError, match="se=True"):
        model(data=data).fit(**QUICK).conf_int()


@pytest.mark.parametrize("method", ["normal", "percentile"])
def test_intervals_of_probabilities_stay_in_range(method):
    bounds = model(data=panel(units=12)).fit(**QUICK | {"se": True}).conf_int(0.99, method)
    assert bounds["bound"].values.tolist() == ["lower", "upper"]
    for name in ("pi", "delta", "gamma"):
        assert 0 <= bounds[name].min() < bounds[name].max() <= 1


def test_copies_of_a_unit_in_one_cluster_add_no_precision(data):
    copies = pd.concat(data.assign(clinic=data["id"], id=data["id"] + 1000 * k) for k in range(9))
    alone = model("HOM", data).fit(seed=1, R=400).se["beta"]
    clustered = model("HOM", copies, cluster="clinic").fit(seed=1, R=400).se["beta"]
    assert clustered.values == pytest.approx(alone.values, rel=0.2)
    assert (model("HOM", copies).fit(seed=1).se["beta"] < 0.6 * alone).all()


def test_strata_keep_their_sizes(data):
    problem = model(data=data, strata="trt")._prepared.problem
    counts = Resampler.of(problem).counts(np.random.default_rng(0))
    assert np.bincount(problem.sampling.stratum, counts) == pytest.approx(
        np.bincount(problem.sampling.stratum)
    )
    assert counts.std() > 0.5
