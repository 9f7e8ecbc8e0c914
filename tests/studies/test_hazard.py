"""Leaving as a hazard in time, against closed forms and known truth."""

import numpy as np
import pytest

import lqmix_pm as lq
from simulations.real_time import Leaving
from tests.studies.cohort import GAUSSIAN, QUIET, cohort, options_of

BY_CLASS = Leaving("class")


@pytest.fixture(scope="module")
def leaving():
    data = BY_CLASS.simulate(np.random.default_rng(0))
    model = lq.LQMix(
        "y ~ t", data, **BY_CLASS.model, **GAUSSIAN, followed_until="end", dropped="left"
    )
    return data, model, model.fit(**QUIET)


def test_with_its_coefficients_at_zero_the_hazard_only_adds_a_constant(leaving):
    data, model, fit = leaving
    ignoring = lq.LQMix("y ~ t", data, **BY_CLASS.model, **GAUSSIAN)
    fates = data.groupby("id")[["end", "left"]].first()
    constant = np.log(0.3) * fates["left"].sum() - 0.3 * fates["end"].sum()
    held = {"hazard": 0 * fit.params["hazard"]}
    held["log_baseline"] = 0 * fit.params["log_baseline"] + np.log(0.3)
    for params in (ignoring.fit(**QUIET).params, fit.params.drop_vars(held)):
        expected = ignoring.loglik(params) + constant
        assert model.loglik(params.assign(held)) == pytest.approx(expected, abs=1e-6)


def test_the_true_hazard_and_average_slope_are_found(leaving):
    _, _, fit = leaving
    assert fit.params["hazard"].values.ravel() == pytest.approx([2.4, 0], abs=0.6)
    assert fit.average().loc["t", "estimate"] == pytest.approx(BY_CLASS.slope, abs=0.1)


def test_those_still_followed_have_the_quantile_that_the_data_show(leaving):
    data, _, fit = leaving
    seen = data.query("3.5 < t < 4.5")["y"].median()
    followed, entered = (
        fit.curve("t", at=[4], among=among)["estimate"].item() for among in ("followed", "entered")
    )
    assert followed == pytest.approx(seen, abs=0.3)
    assert entered > seen + 0.7


def test_the_plot_draws_the_kaplan_meier_curve(leaving):
    data, _, fit = leaving
    # Everybody who stays is followed to the end, so the curve is the share that remains.
    remains = 1 - data.groupby("id")["left"].first().mean()
    [steps] = [line for line in lq.plots.retention(fit).lines if "steps" in line.get_drawstyle()]
    assert steps.get_ydata()[-1] == pytest.approx(remains)


def test_each_cause_has_a_hazard_whatever_its_letter_case():
    data = cohort().assign(
        fate=lambda rows: rows["fate"].where(rows["id"] < 30, rows["fate"].str.upper())
    )
    params = lq.LQMix(data=data, **options_of("hazard")).fit(**QUIET, max_iter=0, n_starts=1).params
    assert params["cause"].values.tolist() == ["dead", "moved"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"end": 1.0}, {}, "unit 0, the time 'when' lies after the end of follow-up"),
        ({"when": lambda rows: rows["when"] - 1}, {}, "the time 'when' is negative"),
        ({"end": -1.0}, {}, "'end' is negative"),
        ({"end": lambda rows: 9 + rows["t"]}, {}, "varies within unit 0"),
        ({}, {"ended": None}, "List in ended="),
        ({"end": lambda rows: 9 + rows["id"]}, {"dropped": None, "ended": None}, "no common end"),
        ({}, {"ended": ["living"]}, "ended= lists 'living'"),
    ],
)
def test_a_faulty_follow_up_names_the_place_and_the_way_out(change, options, message):
    with pytest.raises(ValueError, match=message):
        lq.LQMix(data=cohort().assign(**change), **options_of("hazard") | options)
