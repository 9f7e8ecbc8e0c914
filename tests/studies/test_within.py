"""Effects within units and lags, against least squares with dummies and known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqmix_pm as lq
from simulations.panels import Dynamic, LevelsGoWithX
from tests.panels import KEYS
from tests.studies.cohort import GAUSSIAN, NORMAL, QUIET


def tied(units=80, seed=0):
    return LevelsGoWithX(5, "linear", units).simulate(np.random.default_rng(seed))


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_one_normal_law_gives_two_way_fixed_effects_on_an_unbalanced_panel(seed):
    data = tied(seed=seed).sample(frac=0.7, random_state=seed)
    fit = lq.lqmix("y ~ x + C(t)", data, **KEYS, **NORMAL, **GAUSSIAN, **QUIET, within=True)
    times, units = pd.get_dummies(data["t"], drop_first=True), pd.get_dummies(data["id"])
    theirs = np.linalg.lstsq(np.c_[data["x"], times, units].astype(float), data["y"])[0]
    assert fit.params["beta_mean"].values[1:6] == pytest.approx(theirs[:5], abs=2e-3)


def test_tail_effects_are_those_within_units_and_the_means_stay_out_of_tables():
    design, levels = LevelsGoWithX(4, "linear", 1000), [0.1, 0.9]
    data = design.simulate(np.random.default_rng(0))
    fits = lq.lqmix("y ~ x", data, **KEYS, **NORMAL, **QUIET, within=True, qtl=levels)
    slopes = fits.params["beta"].sel(fixed_term="x").values
    assert slopes == pytest.approx(design.truth(levels), abs=0.1)  # 3 standard errors
    assert "unit_mean" not in str(lq.PaperTable(fits))


def test_the_check_points_to_within_and_the_test_says_that_it_was_needed():
    data, options = tied(200), KEYS | NORMAL | GAUSSIAN | QUIET
    assert "within=True" in lq.lqmix("y ~ x", data, **options).check().loc["balance", "advice"]
    fit = lq.lqmix("y ~ x", data, **options | {"se": True, "R": 20}, within=True)
    assert fit.check().loc["balance", "passed"]
    assert fit.wald("unit_mean").p < 0.001


def test_a_dummy_for_each_unit_gets_the_errors_of_a_bootstrap_of_units():
    def slope(seed, **options):
        return (
            lq.lqr("y ~ x + C(id)", tied(seed=seed), **KEYS, **QUIET | options).average().loc["x"]
        )

    spread = np.std([slope(seed)["estimate"] for seed in range(100)])
    errors = [slope(seed, se=True, R=40)["se"] for seed in range(12)]
    assert np.mean(errors) == pytest.approx(spread, rel=0.3)  # three Monte Carlo errors


@pytest.mark.parametrize("steps", [1, 2])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_a_lag_respects_units_order_and_gaps(steps, seed):
    data = tied(30).sample(frac=0.8, random_state=seed)
    earlier = data[["id", "t", "x"]].assign(t=data["t"] + steps).rename(columns={"x": "before"})
    by_hand = lq.lqr("y ~ before", data.merge(earlier), **KEYS, **QUIET)
    ours = lq.lqr(f"y ~ lag(x, {steps})", data, **KEYS, **QUIET)
    assert (ours.n_obs, ours.loglik) == pytest.approx((by_hand.n_obs, by_hand.loglik))


@pytest.fixture(scope="module")
def dynamic():
    data = Dynamic("normal", units=1000).simulate(np.random.default_rng(0))
    return data, lq.lqmix("y ~ lag(y) + x", data, **KEYS, **NORMAL, **QUIET, kernels=1, sigma="~1")


def test_a_lagged_response_is_unbiased_beside_unit_effects(dynamic):
    _, fit = dynamic
    assert fit.average().loc["lag(y)", "estimate"] == pytest.approx(0.5, abs=0.05)
    assert "rho" not in fit.params


def test_a_forecast_two_steps_ahead_is_the_quantile_of_forecasts_fed_back(dynamic):
    _, fit = dynamic
    ahead = pd.DataFrame({"id": 3, "t": [6, 7], "x": [0.5, -1.0]})
    first, second = fit.predict(ahead)
    # Under one normal law, the median of the second step is that after the median of the first.
    fed_back = fit.predict(ahead.assign(y=[first, np.nan])).iloc[1]
    assert second == pytest.approx(fed_back, abs=0.1)


def test_a_population_has_no_lagged_response(dynamic):
    with pytest.raises(ValueError, match="population with no history"):
        dynamic[1].curve("x")
