"""Each check fails on the fault that it is for, and passes where the model is true."""

import warnings

import numpy as np
import pytest

import lqmix_pm as lq
from simulations.tails import FORMULA, TailDesign
from tests.flexible.conftest import SERIAL, STATES, draw, flexible
from tests.panels import QUICK, model, panel

PLAIN = TailDesign("TC", "far", "normal", "constant")


def failures(fit):
    table = fit.check()
    assert (table["advice"] != "").tolist() == (~table["passed"].fillna(True)).tolist()
    return set(table.index[~table["passed"].fillna(True)])


def test_true_models_pass_every_row_that_applies(fits):
    table = fits[0.9].check()
    assert len(table) == 11
    assert list(table.index[table["passed"].isna()]) == ["effects", "dropout"]
    assert table["passed"].all()
    ald = model("TC", panel("TC", 300, qtl=0.8), qtl=0.8).fit(**QUICK)
    assert failures(ald) == set()
    assert "flexible" not in str(ald.summary())


def test_biased_ald_fit_fails_and_its_summary_points_the_way(tmp_path):
    fit = flexible(STATES, draw(STATES, 1500), errors="ald", n_starts=8)
    assert {"effects", "spread"} <= failures(fit)
    fit.save(tmp_path / "fit.nc", rows=False)
    for each in (fit, lq.load(tmp_path / "fit.nc")):
        assert 'try errors="flexible"' in str(each.summary())


def test_spread_left_out_of_sigma_fails_spread_and_law():
    assert {"spread", "law"} <= failures(flexible(SERIAL, draw(SERIAL, 600), sigma="~1"))


def test_ignored_correlation_fails_serial():
    assert "serial" in failures(flexible(SERIAL, serial=False))
    design = SERIAL._replace(classes="TV")
    assert "serial" in failures(flexible(design, draw(design), serial=False))
    assert "serial" not in failures(flexible(design, draw(design)))


def test_missing_curve_fails_calibration():
    data = draw(PLAIN)
    table = flexible(PLAIN, data.assign(y=data["y"] + data["x"] ** 2), qtl=0.5).check()
    assert not table.loc["calibration", "passed"]
    assert "where x is" in table.loc["calibration", "finding"]


def test_classes_that_go_with_a_covariate_fail_balance_until_it_is_modelled():
    data = draw(PLAIN)
    data = data[(data["trt"] == data["component"]) | (data["id"] % 3 == 0)]
    assert "balance" in failures(flexible(PLAIN, data))
    assert "balance" not in failures(flexible(PLAIN, data, membership="~trt"))


@pytest.mark.parametrize("errors", ["ald", "flexible"])
@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda y: y.clip(lower=0), "piles up at its minimum"),
        (lambda y: y.clip(upper=4), "piles up at its maximum"),
        (lambda y: y.round(), "takes few values"),
        (lambda y: np.log(y.round() + 20), "takes few values"),
    ],
)
def test_ties_get_a_warning_under_either_law(errors, record, message):
    data, declined = draw(PLAIN, 100), {"errors": errors, "rounded": False}
    with pytest.warns(lq.LQMixWarning, match=message):
        fit = flexible(PLAIN, data.assign(y=record(data["y"])), **declined, n_starts=2)
    assert "ties" in failures(fit)


@pytest.mark.parametrize("errors", ["ald", "flexible"])
@pytest.mark.parametrize(
    "record", [lambda y: y.round(1), lambda y: np.exp(y / 4).round(2), lambda y: (10 * y).round()]
)
def test_data_recorded_to_a_few_digits_get_none(errors, record):
    data = draw(PLAIN)
    with warnings.catch_warnings():
        warnings.simplefilter("error", lq.LQMixWarning)
        flexible(PLAIN, data.assign(y=record(data["y"])), errors=errors, n_starts=4)


def test_too_few_repeats_get_a_warning_or_an_error():
    data = draw(PLAIN)
    with pytest.warns(lq.LQMixWarning, match="3 or more observations"):
        flexible(PLAIN, data[data["t"] < 2])
    with pytest.raises(ValueError, match="every unit has only one"):
        flexible(PLAIN, data[data["t"] == 0])
    with pytest.warns(lq.LQMixWarning, match="2 or more observations"):
        flexible(PLAIN, data[data["t"] == 0], errors="ald", n_starts=2)


def test_plain_regression_has_only_the_checks_that_bear_on_it():
    table = lq.lqr(FORMULA, draw(PLAIN), se=False).check()
    assert list(table["passed"].dropna().index) == ["ties", "calibration"]
