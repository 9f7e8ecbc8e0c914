import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lqmix_pm as lq
from lqmix_pm.estimation.parallel import shards
from lqmix_pm.results.checks.leaving import dropout
from lqmix_pm.results.fit import record_of
from simulations.incomplete import Leaving
from simulations.tails import TailDesign, simulate
from tests.extensions.conftest import BY_COMPONENT, DISCRETE, QUIET
from tests.panels import KEYS


def fitted(by, errors="ald", units=1000, data=None, **options):
    design = Leaving(by, errors)
    data = design.simulate(np.random.default_rng(0), units).query("seen") if data is None else data
    return lq.lqmix(
        data=data, **DISCRETE | design.model | QUIET | {"n_starts": 2, "dropout": "~1"} | options
    )


def test_the_average_slope_is_that_of_all_who_entered(leaving):
    data, fit = leaving
    effects = fit.dropout_effects().loc["t"]
    assert effects["lower"] < BY_COMPONENT.truth < effects["upper"]
    plain = fitted("component", "flexible", data=data.query("seen"), dropout=None, n_starts=3)
    assert effects["ignoring"] == pytest.approx(plain.average().loc["t", "estimate"])
    assert effects["ignoring"] > effects["estimate"] + 0.03
    assert fit.dropout_test().p < 0.001
    ratios = fit.odds_ratios().set_index("term")
    assert list(ratios.index) == ["component 2", "last y"]
    assert ratios.loc["last y", "lower"] < 1 < ratios.loc["last y", "upper"]
    assert "with and without the model of drop-out" in str(fit.summary())


def test_em_finds_the_odds_of_leaving_a_state():
    fit = fitted("state", units=2000)
    assert fit.params["dropout"].values == pytest.approx([-0.7, -2.3, 0], abs=0.35)
    assert (np.diff(fit.trace) > -1e-6).all()


def test_with_one_class_leaving_is_a_logistic_regression():
    data = Leaving("response", "ald").simulate(np.random.default_rng(0), 200).query("seen")
    fit = fitted("response", data=data, G=1, dropout="~x", tol=1e-10)
    visits = data.assign(leaves=data["t"] == data.groupby("id")["t"].transform("max")).query(
        "t < 5"
    )
    theirs = sm.Logit(visits["leaves"], sm.add_constant(visits[["y", "x"]])).fit(disp=0)
    assert fit.params["dropout"].values == pytest.approx(theirs.params.to_numpy(), abs=1e-4)
    assert fit.loglik == pytest.approx(lq.lqr("y ~ x + t", data, **QUIET).loglik + theirs.llf)


@pytest.mark.parametrize(
    ("by", "suggested"), [("component", True), ("effect", True), ("response", False)]
)
def test_check_suggests_it_where_the_last_response_does_not_explain_leaving(by, suggested):
    verdict = dropout(record_of(fitted(by, "flexible", dropout=None, kernels=1)))
    assert verdict.passed != suggested
    assert ('dropout="~1"' in verdict.change) == suggested


def test_serial_errors_that_drive_leaving_bias_nothing_with_or_without_its_model():
    rng = np.random.default_rng(0)
    data = simulate(TailDesign("TC", "far", "normal", "constant", "AR 0.7"), rng, 1200)
    leaves = rng.random(len(data)) < 1 / (1 + np.exp(1.5 + (data["y"] - 4 * data["component"])))
    seen = data[leaves.groupby(data["id"]).cumsum() - leaves == 0]
    options = (
        KEYS | QUIET | {"random_tc": "~1", "G": 2, "serial": True, "kernels": 1, "n_starts": 1}
    )
    slope = (
        lq.lqmix("y ~ x + trt + t", seen, **options, dropout="~x + trt").dropout_effects().loc["t"]
    )
    assert slope[["estimate", "ignoring"]].abs().max() < 0.05  # 2.5 standard errors


def test_the_population_is_everybody_who_entered(leaving):
    data, fit = leaving
    whole = fit.contrast("x", shift=0, data=data)["before"].item()
    assert fit.contrast("x", shift=0)["before"].item() == pytest.approx(whole, abs=0.06)
    assert whole == pytest.approx(data["y"].median(), abs=0.15)
    assert data.query("seen")["y"].median() > whole + 0.3


def test_leaving_informs_a_units_own_forecast(leaving):
    data, fit = leaving
    alone = data.query("seen").groupby("id").filter(lambda rows: len(rows) == 1)
    later = alone.assign(t=5).drop(columns="y")
    strangers = pd.concat([alone, later]).assign(id=lambda rows: rows["id"] + 1000)
    assert (fit.predict(later).to_numpy() < fit.predict(strangers).to_numpy()[len(alone) :]).all()
    assert fit.predict(data.query("seen")).to_numpy() == pytest.approx(fit.predict().to_numpy())


def test_simulated_units_leave_as_the_real_ones_did(leaving):
    data, fit = leaving
    drawn = fit.simulate(data, seed=1)["y"].notna()
    assert drawn.groupby(data["id"]).is_monotonic_decreasing.all()
    shares = [each.groupby(data["t"]).mean().to_numpy() for each in (drawn, data["seen"])]
    assert shares[0] == pytest.approx(shares[1], abs=0.08)


def test_dropped_names_who_left_and_irregular_visits_need_it(monkeypatch):
    rng = np.random.default_rng(0)
    data = BY_COMPONENT.simulate(rng, 100)
    data = data.assign(left=~data.groupby("id")["seen"].transform("all")).query("seen")
    usual = fitted("component", data=data)
    jittered = data.assign(day=data["t"] + rng.uniform(0, 0.5, len(data)))
    with pytest.raises(ValueError, match=r"irregular times.*dropped="):
        fitted("component", data=jittered, time="day")
    monkeypatch.setattr(shards, "_SHARD_ROWS", 200)
    named = fitted("component", data=jittered, time="day", dropped="left")
    assert named.loglik == pytest.approx(usual.loglik, abs=0.01)
    with pytest.raises(ValueError, match=r"must be true or 1.*holds 2"):
        fitted("component", data=data.assign(left=2), dropped="left")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"No unit leaves the study \(all are seen at the last occasion\)"),
        ({"dropped": "none"}, r"No unit leaves the study \('none' marks none\)"),
        ({"dropped": "none", "dropout": None}, 'Add dropout="~1"'),
        ({"dropped": "seen"}, "varies within unit"),
        ({"dropout": "~hole"}, "column 'hole' is missing in row 0"),
        ({"time": None}, "needs group= and time="),
        ({"random_tc": None, "G": None}, "plain regression has none"),
    ],
)
def test_refusals_give_their_reason(options, message):
    data = BY_COMPONENT.simulate(np.random.default_rng(0), 20).assign(none=False, hole=np.nan)
    with pytest.raises(ValueError, match=message):
        fitted("component", data=data, **options)


def test_a_fit_without_it_says_so(normal):
    for read in (normal.dropout_test, normal.dropout_effects, lambda: lq.plots.retention(normal)):
        with pytest.raises(ValueError, match='dropout="~1"'):
            read()
