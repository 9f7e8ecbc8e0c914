"""The distributions and readers for a model of one's own, and a user's term on other rows."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.bayes import FlexibleMixture
from lqmix_pm.bayes.sampling.unconstrained import at_each_draw
from lqmix_pm.stack import inference_data
from tests.bayes.models import TINY, uncompiled
from tests.panels import KEYS, model, panel

KERNELS = np.array([0.7, 0.3]), np.array([-0.3, 0.7]), np.array([0.5, 1.2])


def below(error):
    weight, mean, sd = KERNELS
    return stats.norm.cdf(np.asarray(error)[..., None], mean, sd) @ weight


def test_flexible_mixture_has_the_likelihood_of_the_packages_own_law():
    data = panel("TC", 20).query("t != 2 or id > 5").sample(frac=1, random_state=0)
    data["y"] = np.where(data["id"] % 2, 2, -1) + np.random.default_rng(0).normal(0, 0.7, len(data))
    options = {"errors": "flexible", "effects": "discrete", "kernels": 2, "sigma": "~1"}
    each = lq.LQMix("y ~ x", data, **KEYS, random_tc="~1", G=2, serial=True, **options)
    weight, mean, sd = KERNELS
    params = {"beta_mean": [0.5], "zeta_mean": [[-1.0], [2.0]], "pi": [0.4, 0.6], "rho": 0.45}
    params |= {"kernel_weight": weight, "kernel_mean": mean, "kernel_sd": sd}
    params |= {"component_spread": [1.0, 1.0]}
    mu = 0.5 * data["x"].to_numpy()[:, None, None] + np.array([[-1.0], [2.0]])
    floored = np.hypot(sd, each._prepared.law.tuning.floor)
    rows = {"unit": data["id"], "occasion": data["t"]}
    y = FlexibleMixture.dist(mu, weight, mean, floored, rho=0.45, pi=[0.4, 0.6], **rows)
    # The package's law also has a millionth of a Cauchy law, against outliers.
    assert pm.logp(y, data["y"].to_numpy()).sum().eval() == pytest.approx(
        each.loglik(params), abs=1e-3
    )


def test_flexible_draws_follow_their_law_and_its_serial_correlation():
    mu, spread = np.array([10.0, 0, -10])[:, None, None], np.array([1.0, 2, 3])[:, None, None]
    rows = {"unit": ["a", "b", "a"], "occasion": [2, 0, 0]}
    y = FlexibleMixture.dist(mu, *KERNELS, spread=spread, rho=0.8, **rows, size=600)
    places = below((pm.draw(y, random_seed=0) - mu.ravel()) / spread.ravel())
    assert min(stats.kstest(each, "uniform").pvalue for each in places.T) > 0.001
    correlation = np.corrcoef(stats.norm.ppf(places.T))[0]
    assert correlation == pytest.approx([1, 0, 0.8**2], abs=0.12)
    assert below(FlexibleMixture.error_quantile([0.1, 0.9], *KERNELS)) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("law", ["ald", "flexible"])
def test_classes_of_ones_own_model_follow_bayes_rule_in_the_rows_order(law):
    y, unit, levels = np.array([1.2, -0.4, 0.1, 0.9]), ["b", "a", "b", "c"], np.array([-1.0, 1.0])
    with pm.Model() as own:
        mu = pm.Normal("levels", shape=2)[None, :, None]
        shared = {"unit": unit, "pi": [0.3, 0.7], "observed": y}
        if law == "ald":
            lq.bayes.QuantileMixture("y", mu, 0.5, 0.25, **shared)
            density = np.exp(lq.ald.logpdf(y[:, None], levels, 0.5, 0.25))
        else:
            FlexibleMixture("y", mu, [1.0], [0.0], [0.8], **shared)
            density = stats.norm.pdf(y[:, None], levels, 0.8)
    draws = xr.Dataset({"levels": (("chain", "draw", "k"), np.tile(levels, (1, 3, 1)))})
    found = lq.bayes.classes(own, inference_data({"posterior": draws}, {}))
    joint = pd.DataFrame(density).groupby(unit).transform("prod").to_numpy() * [0.3, 0.7]
    assert found["component_probability"].values == pytest.approx(joint / joint.sum(1)[:, None])
    assert found["likeliest_component"].values.tolist() == (joint.argmax(axis=1) + 1).tolist()


def test_the_most_likely_path_follows_the_responses():
    y = np.array([5.0, 0.1, 4.8, -0.2])
    with pm.Model() as own:
        mu = pm.Normal("levels", shape=2)[None, None]
        chain = {"delta": [0.5, 0.5], "gamma": [[0.7, 0.3], [0.3, 0.7]], "occasion": [3, 0, 2, 1]}
        FlexibleMixture("y", mu, *KERNELS, unit=[1] * 4, **chain, observed=y)
    draws = xr.Dataset({"levels": (("chain", "draw", "k"), [[[0.0, 5.0]]])})
    found = lq.bayes.classes(own, inference_data({"posterior": draws}, {}))
    assert found["likeliest_state"].values.tolist() == [2, 1, 2, 1]
    assert (found["state_probability"].max("state") > 0.99).all()


def site_and_curve(rows):
    site, sites = pd.factorize(rows["site"])
    by_site = pm.Normal("by_site", shape=len(sites))[site]
    return by_site + pm.Normal("bend") * rows["z"].to_numpy() ** 2


@pytest.fixture(scope="module")
def with_a_term():
    data = panel("TC", 20).assign(site=lambda rows: np.array(list("cab"))[rows["id"] % 3])
    each = model("HOM", data, errors="ald")
    options = TINY | {"tune": 30, "draws": 10, "adjust": False}
    with uncompiled():
        return data, each.posterior(each.sample(offset=site_and_curve, **options))


def test_predictions_compute_an_offset_that_takes_the_table(with_a_term):
    _, posterior = with_a_term
    mean = posterior.draws.mean(("chain", "draw"))
    new = pd.DataFrame({"x": 0.0, "trt": 0, "z": [2.0, 0.0], "site": ["b", "c"]})
    expected = (
        mean["beta"].values[0] + mean["by_site"].values[[2, 0]] + [4 * mean["bend"].item(), 0]
    )
    assert posterior.predict(new).to_numpy() == pytest.approx(expected)
    for wrong in (new.assign(site="new"), new.drop(columns="site")):
        with pytest.raises(ValueError, match="offset cannot be computed on these rows"):
            posterior.predict(wrong)
    assert pickle.loads(pickle.dumps(posterior)).predict().equals(posterior.predict())


def test_contrasts_and_curves_see_the_offset(with_a_term):
    _, posterior = with_a_term
    bend, trt = posterior.draws["bend"].values[0], posterior.draws["beta"].values[0, :, 2]
    assert posterior.contrast_draws("z", (1, 3)).values.ravel() == pytest.approx(8 * bend)
    assert posterior.contrast_draws("trt", (0, 1)).values.ravel() == pytest.approx(trt)
    curve = posterior.curve("z", at=[0, 2])["estimate"]
    assert np.diff(curve).item() == pytest.approx(4 * bend.mean())


def test_a_gaussian_process_is_computed_within_its_range_and_refused_beyond():
    def smooth(rows):
        process = pm.gp.HSGP(m=[4], c=1.5, cov_func=pm.gp.cov.ExpQuad(1, 1.0))
        return process.prior("f", rows[["z"]].to_numpy())

    data = panel("TC", 20)
    each = model("HOM", data, errors="ald")
    posterior = each.posterior(each.sample(offset=smooth, adjust=False, **TINY))
    new = data.head(5)[["x", "trt", "z"]]
    assert posterior.predict(new).to_numpy() == pytest.approx(posterior.predict().to_numpy()[:5])
    with pytest.raises(ValueError, match="within the fitted range"):
        posterior.predict(new.assign(z=50.0))


def test_draws_are_set_where_one_variable_is_the_scale_of_another():
    with pm.Model():
        spread = pm.HalfNormal("spread")
        effects = pm.ZeroSumNormal("effects", spread, shape=3)
    draws = {spread: np.array([1.0, 2.0]), effects: np.array([[1.0, 0, -1], [2, -1, -1]])}
    first, scaled = at_each_draw([effects[0], effects / spread], draws)
    assert first == pytest.approx([1, 2])
    assert scaled == pytest.approx(np.array([[1, 0, -1], [1, -0.5, -0.5]]))
    assert at_each_draw([effects[0]], draws)[0] == pytest.approx([1, 2])
