"""`sample()` calibrates the draws of a working likelihood."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import lqmix_pm as lq
from lqmix_pm.bayes.sampling.curved import is_linear_in, is_straight
from lqmix_pm.estimation.posterior.description import MODEL
from lqmix_pm.estimation.posterior.working import independent_groups
from lqmix_pm.stack import groups_of, inference_data
from tests.bayes.models import SHORT, TINY, uncompiled

NORMAL = {"errors": "flexible", "kernels": 1, "sigma": "~1", "serial": False}


@pytest.fixture(scope="module")
def schools():
    """Sixty schools share a shock, and x is the school's."""
    rng, school = np.random.default_rng(0), np.arange(600) // 10
    x, shock = rng.normal(size=(2, 60))[:, school]
    table = pd.DataFrame({"school": school, "x": x, "z": rng.normal(size=600)})
    return table.assign(y=0.3 * x + table["z"] + shock + rng.normal(size=600), w=np.exp(x / 2))


@pytest.fixture(scope="module")
def clustered(schools):
    each = lq.LQMix("y ~ x", schools, cluster="school", errors="ald")

    def offset():
        slope = pm.HalfNormal("slope", 5)
        pm.Deterministic("twice", 2 * slope)
        return slope * schools["z"].to_numpy()

    priors = {"x": pm.Uniform.dist(0.1, 3)}
    with uncompiled():
        return each, each.sample(priors, offset=offset, **SHORT)


def least_squares(schools, each, shift=0.0):
    """Return draws of a normal regression's raw posterior, which needs no sampler, and the
    standard errors of its sandwich. Both are taken with the slope of z shifted."""
    (weight, cluster, _), rng = each._prepared.panel.sampling, np.random.default_rng(0)
    design, y = np.c_[np.ones(600), schools[["x", "z"]]], schools["y"].to_numpy()
    bread = np.linalg.inv(design.T * weight @ design)
    residual = y - design @ (centre := bread @ design.T @ (weight * y) + [0, 0, shift])
    scores = pd.DataFrame(design * (weight * residual)[:, None]).groupby(cluster).sum().to_numpy()
    scores = scores - scores.mean(axis=0)

    sd = np.sqrt(weight @ residual**2 / rng.chisquare(weight.sum() - 3, (1, 2000, 1)))
    beta = centre + sd * rng.multivariate_normal(np.zeros(3), bread, (1, 2000))
    draws = xr.Dataset({"beta_mean": (("chain", "draw", "fixed_term"), beta)})
    draws["kernel_sd"] = ("chain", "draw", "kernel"), sd
    return draws, np.sqrt(np.diag(bread @ scores.T @ scores @ bread))


@pytest.mark.parametrize("has_graph", [True, False])
@pytest.mark.parametrize("option", [{"cluster": "school"}, {"weights": "w"}])
def test_a_normal_law_gets_the_sandwich_of_least_squares(schools, option, has_graph):
    each = lq.LQMix("y ~ x + z", schools, **NORMAL, **option)
    draws, expected = least_squares(schools, each)
    if has_graph:
        draws.attrs[MODEL] = each.build().coords[MODEL][0]
    idata = each.posterior(inference_data({"posterior": draws}, {})).adjusted()
    # Student's t adds up to 3 %, and the draws' own error is about as large.
    assert idata.posterior["beta"].values[0].std(axis=0) == pytest.approx(expected, rel=0.12)
    assert "Intervals are adjusted" in str(each.posterior(idata).summary())


def test_each_mode_gets_a_sandwich_of_its_own(schools):
    each = lq.LQMix("y ~ x + z", schools, **NORMAL, cluster="school")
    # Two clouds lie either side of the maximum, and a third has too few draws to be adjusted.
    clouds = [least_squares(schools, each, shift) for shift in (-0.2, 0.2, 1)]
    mode = np.repeat(range(3), [2000, 2000, 10])
    draws = xr.concat([cloud for cloud, _ in clouds], "draw").isel(draw=slice(len(mode)))
    draws.attrs[MODEL] = each.build().coords[MODEL][0]
    modes = xr.Dataset({"mode": (("chain", "draw"), [mode])}, {"chain": [0], "draw": range(4010)})
    groups = {"posterior": draws.assign_coords(modes.coords), "sample_stats": modes}
    idata = each.posterior(inference_data(groups, {})).adjusted()
    raw, beta = draws["beta_mean"].values[0], idata.posterior["beta_mean"].values[0]
    for k, (_, expected) in enumerate(clouds[:2]):
        assert beta[mode == k].std(axis=0) == pytest.approx(expected, rel=0.12)
        assert beta[mode == k].mean(axis=0) == pytest.approx(raw[mode == k].mean(axis=0), abs=0.01)
    assert beta[mode == 2] == pytest.approx(raw[mode == 2])


def test_the_bootstrap_overrules_a_sandwich_that_misses_the_spread():
    # The median lies in a gap between two heaps, so it jumps from sample to sample.
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": np.r_[rng.uniform(-3, -2, 98), rng.uniform(2, 3, 103)]})
    each = lq.LQMix("y ~ 1", data, errors="ald")
    fit = each.fit(seed=1, progressbar=False)
    grid, sigma = np.linspace(-3, 3, 2001), fit.params["sigma"].item()
    loglik = -np.abs(data["y"].to_numpy() - grid[:, None]).sum(axis=1) / 2 / sigma
    beta = rng.choice(grid, (1, 1000, 1), p=special.softmax(loglik))
    draws = xr.Dataset({"beta": (("chain", "draw", "fixed_term"), beta)})
    draws["sigma"] = ("chain", "draw"), rng.lognormal(np.log(sigma), 201**-0.5, (1, 1000))
    draws.attrs[MODEL] = each.build({"beta": pm.Flat.dist()}).coords[MODEL][0]
    found = each.posterior(inference_data({"posterior": draws}, {})).adjusted().posterior
    assert found.attrs["adjustment"] == "unit-level bootstrap"
    assert float(found["beta"].std()) == pytest.approx(fit.se["beta"].item(), rel=0.2)


def test_adjusted_draws_stay_within_their_priors_and_bring_their_deterministics(clustered):
    groups = groups_of(clustered[1])
    draws, raw = groups["posterior"], groups["posterior_raw"]
    effect, raw_effect = (each["beta"].sel(fixed_term="x") for each in (draws, raw))
    assert effect.std() > 1.5 * raw_effect.std()
    assert effect.min() > 0.1
    assert not np.allclose(draws["slope"], raw["slope"])
    assert draws["twice"].values == pytest.approx(2 * draws["slope"].values)
    assert draws.attrs["adjustment"] == "cluster-level sandwich"


def test_the_log_prior_is_that_of_the_raw_draws(clustered):
    raw = groups_of(clustered[0].posterior(clustered[1]).raw())
    expected = stats.halfnorm.logpdf(raw["posterior"]["slope"], scale=5)
    assert raw["log_prior"]["slope"].values == pytest.approx(expected)


def test_raw_draws_come_back_and_a_second_adjustment_changes_nothing(clustered):
    each, idata = clustered
    posterior, groups = each.posterior(idata), groups_of(idata)
    assert groups_of(posterior.adjusted())["posterior"].equals(groups["posterior"])
    raw = groups_of(posterior.raw())
    assert raw["posterior"]["beta"].equals(groups["posterior_raw"]["beta"])
    assert {"log_likelihood", "log_prior"} <= raw.keys() - {"posterior_raw"}
    assert "see adjusted()" in str(each.posterior(posterior.raw()).summary())
    again = each.posterior(posterior.raw()).adjusted()
    assert again.posterior["beta"].values == pytest.approx(groups["posterior"]["beta"].values)


def test_a_saved_posterior_keeps_its_raw_draws_but_cannot_adjust_a_users_term(clustered, tmp_path):
    each, idata = clustered
    each.posterior(idata).save(tmp_path / "posterior.nc")
    raw = lq.load(tmp_path / "posterior.nc").raw()
    assert raw.posterior["slope"].equals(groups_of(idata)["posterior_raw"]["slope"])
    each.posterior(raw).save(tmp_path / "raw.nc")
    with pytest.warns(lq.LQMixWarning, match="not adjusted.*only their PyMC model"):
        lq.load(tmp_path / "raw.nc").adjusted()


def test_too_few_draws_are_left_raw_with_a_warning_and_an_attribute(schools):
    with pytest.warns(lq.LQMixWarning, match="not adjusted.*Sample more"):
        idata = lq.LQMix("y ~ x", schools, errors="ald").sample(**TINY)
    assert idata.posterior.attrs["adjustment"].startswith("none: ")


def test_a_real_likelihood_is_left_alone(schools):
    each = lq.LQMix("y ~ x", schools, **NORMAL)
    groups = groups_of(each.posterior(each.sample(**TINY)).adjusted())
    assert "posterior_raw" not in groups
    assert "adjustment" not in groups["posterior"].attrs


def test_clusters_with_effects_of_their_own_are_not_summed_over(schools):
    panel = lq.LQMix("y ~ x", schools, cluster="school")._prepared.panel
    rng, school = np.random.default_rng(0), schools["school"].to_numpy()[panel.row]
    by_school = rng.normal(size=(400, 60))
    by_school -= by_school.mean(axis=1, keepdims=True)
    smooth = rng.normal(size=(400, 80)) @ np.cos(np.outer(range(80), schools["z"]))
    assert independent_groups(panel, by_school[:, school]).max() == 599
    assert independent_groups(panel, smooth).max() == 59


@pytest.mark.slow
def test_a_product_of_variables_gets_the_error_that_clusters_give_its_term(schools):
    def offset():
        slope = pm.LogNormal("size", 1, 1) * pm.Normal("standard")
        return pm.Deterministic("slope", slope) * schools["x"].to_numpy()

    each = lq.LQMix("y ~ z", schools, cluster="school", **NORMAL)
    options = SHORT | {"draws": 400, "nuts_sampler": "nutpie", "target_accept": 0.95}
    draws = each.sample(offset=offset, **options).posterior

    design = np.c_[schools["x"], schools["z"], np.ones(600)]
    bread = np.linalg.inv(design.T @ design)
    coef = bread @ design.T @ schools["y"]
    scores = (design.T * (schools["y"] - design @ coef).to_numpy()).reshape(3, 60, 10).sum(axis=2)
    error = np.linalg.norm(bread[0] @ scores)
    assert float(draws["slope"].std()) == pytest.approx(error, rel=0.25)
    assert float(draws["slope"].mean()) == pytest.approx(coef[0], abs=0.5 * error)
    assert draws["slope"].values == pytest.approx((draws["size"] * draws["standard"]).values)


def test_an_offset_is_curved_although_its_mean_trades_off_with_the_intercept():
    rng = np.random.default_rng(0)
    level, log_scale, effect = rng.normal([[0], [0], [1]], [[10], [1], [0.05]], (3, 1000))
    points = np.c_[-level, level, log_scale, effect / np.exp(log_scale)]
    offset = level[:, None] + np.outer(effect, [-1, 0, 1])
    assert is_linear_in(points, offset)
    assert not is_straight("offset", offset, points, points[:, :1])


@pytest.mark.slow
def test_priors_that_pull_on_the_kernels_do_not_move_the_adjusted_draws(schools):
    lobes = np.random.default_rng(1).choice([-3, 3], 60)[schools["school"]]
    table = schools.assign(y=schools["y"] + lobes)
    each = lq.LQMix("y ~ z", table, cluster="school", **NORMAL | {"kernels": 2})
    priors = {"kernel_mean": pm.Normal.dist(0, 0.3)}
    posterior = each.posterior(each.sample(priors, **SHORT))
    raw, moved = (
        np.ptp(x.draws["kernel_mean"].values, axis=-1)
        for x in (each.posterior(posterior.raw()), posterior)
    )
    assert moved.mean() == pytest.approx(raw.mean(), abs=moved.std())


def test_a_product_of_variables_is_not_taken_for_a_line():
    rng = np.random.default_rng(0)
    log_scale, effect = rng.normal(size=1000), rng.normal(1, 0.05, 1000)
    points = np.c_[log_scale, effect / np.exp(log_scale)]
    assert not is_linear_in(points, effect[:, None])
    assert is_linear_in(points, points @ [[1.0, 2.0], [3.0, 0.0]] + 7)
