"""Smooths, centiles and the response's own scale, against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lqmix_pm as lq
from tests.panels import KEYS
from tests.studies.cohort import NORMAL, QUIET

LEVEL_SD, ERROR_SD = 0.2, 0.1


def mean(age):
    return np.tanh(2 * (age - 2))


def children(units=200, seed=0, shape=mean):
    rng, unit = np.random.default_rng(seed), np.arange(units).repeat(6)
    age = np.sort(rng.uniform(0, 4, (units, 6))).ravel()
    noise = LEVEL_SD * rng.normal(size=units)[unit] + ERROR_SD * rng.normal(size=len(unit))
    return pd.DataFrame({"id": unit, "t": age, "weight": np.exp(shape(age) + noise)})


@pytest.fixture(scope="module")
def fit():
    options = KEYS | NORMAL | QUIET | {"se": True, "R": 20, "qtl": 0.9}
    return lq.lqmix("log(weight) ~ s(t)", children(), **options)


def test_a_smooth_follows_a_bend_and_goes_on_as_a_straight_line(fit):
    ages = np.linspace(0.2, 3.8, 10)
    truth = mean(ages) + stats.norm.ppf(0.9) * np.hypot(LEVEL_SD, ERROR_SD)
    assert fit.curve("t", at=ages)["estimate"].to_numpy() == pytest.approx(truth, abs=0.06)
    beyond = fit.predict(pd.DataFrame({"t": [5, 6, 7, 8]}), kind="average")
    assert np.diff(beyond, 2) == pytest.approx(0, abs=1e-8)


def test_degrees_of_freedom_are_learnt(fit):
    line = lq.lqmix(
        "log(weight) ~ s(t)", children(shape=lambda age: age), **KEYS, **NORMAL, **QUIET
    )
    assert line.smooths()["edf"].item() < 3 < 6 < fit.smooths()["edf"].item()
    assert fit.smooths()["p"].item() < 0.001
    assert str(fit.summary()).count("s(t)[") == 0


def test_centiles_of_new_children_are_the_true_ones(fit):
    new = children(40, seed=1).assign(id=lambda rows: rows["id"] + 1000)
    residual = np.log(new["weight"]) - mean(new["t"])
    found = fit.centiles(new)
    assert np.std(found["z"] - residual / np.hypot(LEVEL_SD, ERROR_SD)) < 0.15
    assert found["centile"].to_numpy() == pytest.approx(100 * stats.norm.cdf(found["z"]))

    by_unit = residual.groupby(new["id"])
    variance = 1 / (LEVEL_SD**-2 + by_unit.cumcount() / ERROR_SD**2)
    level = variance * (by_unit.cumsum() - residual) / ERROR_SD**2
    own = (residual - level) / np.sqrt(variance + ERROR_SD**2)
    assert np.std(fit.centiles(new, given="history")["z"] - own) < 0.2


def test_a_forecast_lies_at_its_own_centile(fit):
    ahead = pd.DataFrame({"id": [1, 2], "t": 4.0})
    seen = ahead.assign(weight=fit.predict(ahead, scale="response"))
    assert fit.centiles(seen, given="history")["centile"].tolist() == pytest.approx(
        [90, 90], abs=0.01
    )


def test_a_rounded_or_censored_response_lies_in_the_middle_of_its_chance():
    data = children().assign(y=lambda rows: (5 * np.log(rows["weight"])).round().clip(upper=5))
    fit = lq.lqmix("y ~ s(t)", data, **KEYS, **NORMAL, **QUIET, rounded=1, censored=(None, 5))
    found = fit.centiles(pd.DataFrame({"t": 3.0, "y": [4, 5]}))["centile"]
    edges = stats.norm.cdf([3.5, 4.5, np.inf], 5 * mean(3.0), 5 * np.hypot(LEVEL_SD, ERROR_SD))
    assert found.tolist() == pytest.approx(50 * (edges[1:] + edges[:-1]), abs=4)


def test_the_responses_scale_undoes_the_left_side(fit):
    new = pd.DataFrame({"t": [1.0, 3.0]})
    pd.testing.assert_frame_equal(
        fit.predict_interval(new, scale="response")[["lower", "upper"]],
        np.exp(fit.predict_interval(new)[["lower", "upper"]]),
    )
    curve = fit.curve("t", at=[1, 3], scale="response")["estimate"].to_numpy()
    assert curve == pytest.approx(np.exp(fit.curve("t", at=[1, 3])["estimate"].to_numpy()))
    contrast = fit.contrast("t", values=(1, 3), scale="response")["estimate"].item()
    assert contrast == pytest.approx(curve[1] - curve[0])


def test_the_chart_has_labelled_centiles_in_grams_that_never_cross_and_the_chosen_unit(fit):
    ax = lq.plots.curves(fit, "t", units=[3])
    *centiles, unit = (line.get_ydata() for line in ax.lines)
    assert (np.diff(centiles, axis=0) > 0).all()
    assert {"3rd", "50th", "97th"} <= {text.get_text() for text in ax.texts}
    assert unit == pytest.approx(children().query("id == 3")["weight"].to_numpy())


def test_the_ald_has_no_centiles():
    ald = lq.lqmix("weight ~ t", children(20), **KEYS, random_tc="~1", G=2, errors="ald", **QUIET)
    with pytest.raises(ValueError, match='errors="flexible"'):
        ald.centiles()
