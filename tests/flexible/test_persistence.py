"""The limit on rho, the forecasts that go beyond it, and serial errors beside states."""

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from tests.flexible.small import COMPONENTS, ONE_KERNEL, QUIET, fitted, levels
from tests.panels import KEYS

PERSISTENT = levels(remainder=0.5, rho=0.95, units=60)
LIMIT = 0.02 ** (1 / 4)


@pytest.fixture(scope="module")
def capped():
    return fitted(PERSISTENT, serial=True, qtl=[0.5, 0.9], se=True, R=4)


@pytest.mark.parametrize(
    ("times", "options", "limit"),
    [
        (range(5), {}, LIMIT),
        (range(0, 35, 7), {}, LIMIT),
        ([0, 1, 2, 3, 10], {}, 0.02 ** (1 / 10)),
        ([0, 1, 2, 3, 10], {"occasions": "visits"}, LIMIT),
        (range(2), {}, 0.02 ** (1 / 2)),
        (range(500), {}, 0.99),
        (range(5), {"effects": "discrete"}, 0.99),
        (range(5), {"random_tc": "~x"}, 0.99),
    ],
)
def test_an_error_must_fade_within_the_usual_follow_up_if_a_level_can_take_the_rest(
    times, options, limit
):
    data = levels(units=10, occasions=len(times)).assign(t=list(times) * 10)
    model = lq.LQMix("y ~ x", data, **COMPONENTS | options)
    assert model._prepared.law.tuning.rho_limit == pytest.approx(limit)


def test_beside_states_the_errors_count_time_in_occasions():
    even = levels(rho=0.6, units=20, occasions=4)
    uneven = even.assign(t=np.array([0, 1, 5, 20])[even["t"]])
    states = KEYS | ONE_KERNEL | {"random_tv": "~1", "m": 2, "serial": True}
    fit = lq.lqmix("y ~ x", even, **states, **QUIET | {"n_starts": 1})
    assert lq.LQMix("y ~ x", uneven, **states).loglik(fit.params) == pytest.approx(fit.loglik)


def test_the_limit_holds_under_serial_true_and_in_replicates(capped):
    assert capped.params["rho"].values == pytest.approx(LIMIT, rel=0.005)
    assert capped.idata.posterior["rho"].max() <= LIMIT
    assert "zeta_sd" in capped.params
    for summary in map(str, (capped.summary(), capped[0.5].summary())):
        assert "rho is at its limit of 0.38" in summary
        assert "around its own level" in summary


def test_rho_at_its_limit_has_no_p_value(capped):
    table = capped[0.5].coef_table().set_index("parameter")
    assert np.isnan(table.loc["rho", "p"])
    assert np.isfinite(table.loc["beta", "p"]).all()


def test_forecasts_use_all_the_persistence(capped):
    free, fit = capped.forecast_params, capped[0.5]
    assert free["rho"].values == pytest.approx([0.95, 0.95], abs=0.1)
    new = levels(remainder=0.5, rho=0.95, units=500, seed=1).assign(id=lambda rows: -1 - rows["id"])
    errors = (new["y"] - fit.predict(new))[new["t"] > 0]
    # The innovations' sd is the least that a forecast can leave.
    assert errors.std() == pytest.approx(np.sqrt(1 - 0.95**2), rel=0.07)
    model = lq.LQMix("y ~ x", PERSISTENT, **COMPONENTS, **ONE_KERNEL, serial=True)
    assert model.loglik(fit.params) == pytest.approx(fit.loglik, abs=1e-3)
    assert model.loglik(fit.forecast_params) > fit.loglik + 10


@pytest.mark.parametrize("rows", [True, False])
def test_forecast_params_survive_saving(capped, tmp_path, rows):
    capped.save(tmp_path / "fits.nc", rows=rows)
    loaded, new = lq.load(tmp_path / "fits.nc"), PERSISTENT[:5].assign(id=-1)
    assert loaded.forecast_params.equals(capped.forecast_params)
    pd.testing.assert_frame_equal(loaded.predict(new), capped.predict(new))
    if rows:
        assert loaded.bootstrap(5).idata.posterior["rho"].max() <= LIMIT


def _skewed_walks(units, seed):
    rng = np.random.default_rng(seed)
    steps = 0.1 * (rng.lognormal(size=(units, 6)) - np.exp(0.5))
    unit, time = np.indices(steps.shape).reshape(2, -1)
    y = (3 * rng.normal(size=(units, 1)) + steps.cumsum(axis=1)).ravel()
    return pd.DataFrame(
        {"id": unit + 10_000 * seed, "t": time, "x": rng.normal(size=len(y)), "y": y}
    )


def test_forecasts_and_centiles_of_skewed_steps_have_their_shares():
    fits = fitted(_skewed_walks(400, 0), G=1, serial=True, qtl=[0.1, 0.5, 0.9])
    new = _skewed_walks(600, 1)
    is_later, forecasts = new["t"] > 0, fits.predict(new)
    below = forecasts.ge(new["y"], axis=0)[is_later]
    # Normal steps would leave 0, 69 and 92 % below. Three standard errors are at most 0.045.
    assert below.mean().to_numpy() == pytest.approx(fits.qtl, abs=0.045)
    centile = fits.centiles(new, "history")["centile"][is_later]
    assert ((centile <= 50) == below[0.5]).all()


def test_forecasts_of_a_censored_panel_do_not_follow_its_order():
    data = _skewed_walks(60, 0)
    limit = data["y"].quantile(0.3)
    data["y"] = data["y"].clip(lower=limit)
    fits = [
        fitted(each, G=1, serial=True, censored=(limit, None), qtl=0.1)
        for each in (data, data[::-1].assign(id=-data["id"]))
    ]
    assert not fits[0].forecast_params.equals(fits[0].params)
    assert fits[0].predict(data).to_numpy() == pytest.approx(fits[1].predict(data).to_numpy())


def test_plain_regression_keeps_its_own_lines_where_rho_is_at_its_limit():
    fits = lq.lqr("y ~ x", _skewed_walks(60, 0), **KEYS, serial=True, qtl=[0.1, 0.9], se=False)
    assert not fits.forecast_params.equals(fits.params)
    pd.testing.assert_frame_equal(fits.predict(), fits.fitted())


def test_under_the_limit_forecasts_read_the_fit_itself():
    fit = fitted(levels(remainder=1), G=1, serial=True)
    assert fit.forecast_params.equals(fit.params)
    assert "limit" not in str(fit.summary())


def test_forecasts_are_calibrated_under_serial_errors_with_states():
    def drawn(units, seed):
        data, rng = levels(rho=0.6, units=units, occasions=6, seed=seed), np.random.default_rng(9)
        moves = rng.random((units, 6)) < [0.5, *[0.15] * 5]
        return data.assign(y=data["y"] + 5 * (state := moves.cumsum(1).ravel() % 2), state=state)

    data, states = drawn(400, 0), KEYS | {"random_tv": "~1", "m": 2}
    fits = lq.lqmix("y ~ x", data, **states, **ONE_KERNEL, **QUIET, qtl=[0.25, 0.75])
    assert fits.params["rho"].values == pytest.approx(0.6, abs=0.06)  # 3 standard errors
    assert np.mean(fits[0.25].viterbi().iloc[:, -1] == data["state"] + 1) > 0.98
    new = drawn(3000, 1).assign(id=lambda rows: -1 - rows["id"])
    # Forecasts that ignored the last error would miss in opposite ways after a high and a low one.
    last_was_high = ((new["y"] - new["x"] - 5 * new["state"]).shift() > 0)[new["t"] > 0]
    for level, fit in fits.items():
        below = (new["y"] < fit.predict(new)).groupby(last_was_high).mean()
        assert below.tolist() == pytest.approx([level, level], abs=0.035)


def test_responses_that_repeat_leave_the_likelihood_bounded():
    data, rng = levels(units=40), np.random.default_rng(0)
    moves = rng.normal(size=(40, 5)) * (rng.random((40, 5)) < 0.1)
    data["y"] = (rng.normal(size=(40, 1)) + moves.cumsum(axis=1)).ravel()
    fit = lq.lqmix("y ~ 1", data, **COMPONENTS, **QUIET, serial=True)
    assert float(fit.params["rho"]) <= LIMIT
    assert float(fit.forecast_params["rho"]) <= 0.999
    assert np.isfinite([fit.loglik, *fit.predict()]).all()


def test_leaving_on_the_last_response_leaves_the_slope_alone():
    data = levels(apart=3, rho=0.8, units=1500, occasions=8)
    data["y"] += 0.2 * data["t"] - data["x"] - 1.5
    leaves = np.random.default_rng(1).random(len(data)) < 1 / (1 + np.exp(3.5 - data["y"]))
    seen = data[leaves.groupby(data["id"]).cumsum() - leaves == 0]
    slope = fitted(seen, "y ~ t", serial=True, n_starts=1).average().loc["t", "estimate"]
    assert slope == pytest.approx(0.2, abs=0.02)  # 3 standard errors; raw errors give 0.17
