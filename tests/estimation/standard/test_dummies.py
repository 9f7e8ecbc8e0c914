"""Dummies that are kept out of the design give what they give inside it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.estimation.parallel import shards
from lqmix_pm.estimation.standard import dummies
from simulations.mixtures import site_panel
from tests.panels import model

FORMULA = "y ~ x + C(site) + trt"
QUICK = {"seed": 1, "n_starts": 1, "tol": 1e-9, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    return site_panel(15, 160, np.random.default_rng(0))


def kept_apart(each):
    return each._prepared.problem.data.n_dummies


@pytest.mark.parametrize(
    ("kind", "formula", "options"),
    [  # at these levels no site has a whole number of rows below, so the optimum is one point
        ("HOM", FORMULA, {"qtl": 0.2718}),
        ("HOM", "y ~ 0 + C(site) + x", {"qtl": 0.8317}),
        ("TC", FORMULA, {"qtl": 0.2718}),
        ("TCTV", FORMULA, {}),
        ("TV", ["plain ~ x", FORMULA], {}),
    ],
)
def test_fit_and_replicates_equal_those_of_a_dense_design(
    data, monkeypatch, kind, formula, options
):
    sparse = model(kind, data, formula, **options)
    fit = sparse.fit(**QUICK | {"n_starts": 8}, R=20, replicate_starts=1)
    assert kept_apart(sparse) >= 15
    monkeypatch.setattr(dummies, "_FEWEST", 10**6)
    dense = model(kind, data, formula, **options)
    other = dense.fit(**QUICK, init=fit.params, R=20)
    assert kept_apart(dense) == 0
    assert dense.loglik(fit.params) == pytest.approx(fit.loglik, abs=1e-7)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-3)
    xr.testing.assert_allclose(
        other.se["beta"], fit.se["beta"], rtol=1e-6 if kind == "HOM" else 0.1
    )


def test_shards_give_the_result_of_the_whole(data, monkeypatch):
    whole = model("TCTV", data, FORMULA).fit(**QUICK, se=False)
    monkeypatch.setattr(shards, "_SHARD_ROWS", 1000)
    assert model("TCTV", data, FORMULA).fit(**QUICK, se=False).loglik == pytest.approx(whole.loglik)


def test_dummies_made_by_hand_count_too(data):
    made = pd.get_dummies(data["site"], prefix="s", drop_first=True, dtype=int)
    each = model("HOM", data.join(made), f"y ~ trt + {' + '.join(made)} + x")
    assert kept_apart(each) == 15
    assert each.fit(se=False).loglik == pytest.approx(lq.lqr(FORMULA, data, se=False).loglik)


def test_replicates_that_lack_a_level_are_counted(data):
    for label in (-1, 99):  # the level without a dummy, and one with
        rare = data.assign(site=data["site"].mask(data["id"] == 3, label))
        with pytest.warns(lq.LQMixWarning, match="Merge rare levels"):
            fit = model("HOM", rare, FORMULA).fit(**QUICK)
        assert fit.n_failed == pytest.approx(200 / np.e, abs=25)
