"""Clusters' normal effects, against the dense normal likelihood and lme4's figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lqmix_pm as lq
from simulations.panels import ThreeLevels
from tests.panels import shared
from tests.studies.cohort import GAUSSIAN, QUIET

BRACKETS = "y ~ x + (1 | id) + (1 | school)"


@pytest.fixture(scope="module")
def pupils():
    data = ThreeLevels(12, 5).simulate(np.random.default_rng(0)).sample(frac=0.85, random_state=0)
    return data, lq.lqmix(BRACKETS, data, time="t", **GAUSSIAN, **QUIET | {"se": True, "R": 10})


def schools(data, fit):
    """Yield each school's residuals and their covariance."""
    beta = fit.params["beta_mean"].values
    unit, school = fit.params["zeta_sd"].item(), fit.params["cluster_sd"].item()
    share = fit.variance_shares()["estimate"]
    error = unit**2 * share.iloc[-1] / share.iloc[1]
    for _, rows in data.groupby("school"):
        same = rows["id"].to_numpy() == rows["id"].to_numpy()[:, None]
        covariance = school**2 + unit**2 * same + error * np.eye(len(rows))
        yield (rows["y"] - beta[0] - beta[1] * rows["x"]).to_numpy(), covariance


def test_one_normal_law_has_the_dense_likelihood_and_best_linear_predictions(pupils):
    parts, fit = list(schools(*pupils)), pupils[1]
    dense = sum(stats.multivariate_normal(cov=cov).logpdf(residual) for residual, cov in parts)
    assert fit.loglik == pytest.approx(dense, abs=0.02)
    variance = fit.params["cluster_sd"].item() ** 2
    best = [variance * np.linalg.solve(cov, residual).sum() for residual, cov in parts]
    effects = fit.cluster_effects()
    assert effects["estimate"].tolist() == pytest.approx(best, abs=0.005)
    assert (effects["lower"] < effects["estimate"]).all()


def test_a_new_unit_takes_its_known_clusters_effect_and_a_new_cluster_none(pupils):
    _, fit = pupils
    found = fit.predict(pd.DataFrame({"x": 0.0, "school": [0, 1, 99]})).to_numpy()
    assert found[:2] - found[2] == pytest.approx(fit.cluster_effects()["estimate"][:2], abs=0.01)


def test_brackets_and_arguments_are_one_model(pupils):
    data, fit = pupils
    levels = {"group": "id", "cluster": "school", "random_cluster": "~1"}
    spelt = lq.lqmix(
        "y ~ x", data, time="t", random_tc="~1", effects="normal", **levels, **GAUSSIAN, **QUIET
    )
    afresh = data.assign(id=data["id"] % 5)
    nested = lq.lqmix("y ~ x + (1 | school/id)", afresh, time="t", **GAUSSIAN, **QUIET)
    assert [spelt.loglik, nested.loglik] == pytest.approx([fit.loglik] * 2)
    with pytest.raises(ValueError, match=r"crossed.*\(1 \| school/id\)"):
        lq.LQMix(BRACKETS, afresh.assign(id=data["id"] % 20), time="t")


def test_maths_has_the_maximum_that_lme4_finds():
    data = pd.read_csv(shared("data/panels/maths.csv"))
    fit = lq.lqmix("y ~ t + x + (1 | id) + (1 | school)", data, time="t", **GAUSSIAN, **QUIET)
    assert fit.loglik == pytest.approx(-4152.3134, abs=0.02)
    assert fit.params["beta_mean"].values == pytest.approx([0.0805, 0.74058, -1.19044], abs=2e-3)
    sds = fit.params["zeta_sd"].item(), fit.params["cluster_sd"].item()
    assert sds == pytest.approx((0.80096, 0.29773), abs=2e-3)
