"""Censored and rounded responses."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lqmix_pm as lq
from simulations.incomplete import Recorded
from simulations.tails import FORMULA
from tests.extensions.conftest import CENSORED, DISCRETE, GAUSSIAN, QUIET, continuous
from tests.panels import KEYS, shared


def interval_regression(low, high, x):
    """Return the normal law's maximum, by SciPy. Equal ends are an exact value."""

    def loss(theta):
        law = stats.norm(theta[0] + theta[1] * x, np.exp(theta[2]))
        return -np.log(np.where(low < high, law.cdf(high) - law.cdf(low), law.pdf(low))).sum()

    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, [1, 0, 0])
    return found.x[:2], -found.fun


@pytest.fixture(scope="module")
def scores():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    return pd.DataFrame({"x": x, "true": np.exp(0.6 + 0.7 * x + 0.8 * rng.normal(size=400))})


@pytest.mark.parametrize("sign", [1, -1])
def test_counts_under_a_logarithm_are_interval_regression(scores, sign):
    y = scores["true"].round().clip(upper=10)
    with np.errstate(divide="ignore"):
        low, high = np.log((y - 0.5).clip(lower=0)), np.log(y + 0.5).where(y < 10, np.inf)
    formula = f"{'-' * (sign < 0)}log(y) ~ x"
    fit = lq.lqr(formula, scores.assign(y=y), rounded=1, censored=(0, 10), **GAUSSIAN, **QUIET)
    beta, loglik = interval_regression(low, high, scores["x"])
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert fit.params["beta_mean"].values == pytest.approx(sign * beta, abs=1e-3)
    counts = [(y == 0).sum(), (y == 10).sum()][::sign]
    assert "Censored rows: {} below and {} above".format(*counts) in str(fit.summary())


def test_limits_by_row_are_a_tobit_model(scores):
    data = scores.assign(floor=np.tile([0.8, 1.5, np.nan, 1.0], 100), y=scores["true"])
    data["y"] = data["y"].mask(below := data["y"] <= data["floor"], 0)  # as a laboratory might
    fit = lq.lqr("log(y) ~ x", data, censored=("floor", None), **GAUSSIAN, **QUIET, qtl=0.8)
    high = np.log(data["y"].mask(below, data["floor"]))
    beta, loglik = interval_regression(high.mask(below, -np.inf), high, data["x"])
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)

    # A censored row's residual is its expected one: an inverse Mills ratio.
    mean, sd = beta[0] + beta[1] * data["x"], fit.params["kernel_sd"].item()
    expected = mean - sd * stats.norm.pdf(z := (high - mean) / sd) / stats.norm.cdf(z)
    found = fit.residuals() + fit.fitted()
    assert found.to_numpy() == pytest.approx(expected.where(below, high).to_numpy(), abs=0.06)
    assert np.isfinite(fit.predict(data[["x"]])).all()


@pytest.mark.parametrize("qtl", [0.1, 0.5, 0.9])
def test_stage_two_solves_the_equations_of_the_spread_weights(scores, qtl):
    data = scores.assign(y=np.log(scores["true"]).round().clip(lower=0))
    fit = lq.lqr("y ~ x", data, rounded=1, censored=(0, None), **GAUSSIAN, **QUIET, qtl=qtl)
    design, params = np.c_[np.ones(400), data["x"]], fit.params
    sd = np.hypot(params["kernel_sd"].item(), fit._record.layout.law.tuning.floor[0])
    below = stats.norm(design @ params["beta_mean"].values, sd).cdf
    low, high = below((data["y"] - 0.5).where(data["y"] > 0, -np.inf)), below(data["y"] + 0.5)

    def score(beta):
        return (qtl - ((below(design @ beta) - low) / (high - low)).clip(0, 1)) @ design

    exact = optimize.root(score, params["beta"].values).x
    assert params["beta"].values == pytest.approx(exact, abs=0.02)  # a third of a standard error


def test_limits_that_no_row_reaches_give_the_uncensored_fit():
    data, options = (
        continuous(60),
        CENSORED.model | DISCRETE | QUIET | {"n_starts": 2, "se": True, "R": 3},
    )
    plain = lq.lqmix(FORMULA, data, **options, errors="flexible")
    limited = lq.lqmix(FORMULA, data, **options, censored=(-99, 99))
    pd.testing.assert_frame_equal(limited.coef_table(), plain.coef_table())
    assert limited.loglik == plain.loglik


@pytest.mark.parametrize(
    "design",
    [Recorded("TV", "normal", "spread", 0.3), Recorded("normal", "normal", "spread", -0.3, 1)],
)
def test_slopes_are_right_where_ignoring_the_record_misses_them(design):
    data, how = design.simulate(np.random.default_rng(0), 700)
    options = design.model | QUIET | {"n_starts": 1, "errors": "flexible"}
    ours, naive = (lq.lqmix(FORMULA, data, **options, **each) for each in (how, {"rounded": False}))
    assert ours.average().loc["x", "estimate"] == pytest.approx(1, abs=0.09)  # 3 standard errors
    assert abs(naive.average().loc["x", "estimate"] - 1) > 0.12
    assert "censored=(" in " ".join(naive.warnings)
    assert ("rounded=1." in " ".join(naive.warnings)) == bool(design.step)
    assert not any("piles up" in note or "few values" in note for note in ours.warnings)


def test_a_quantile_beyond_the_limit_is_warned_of(scores):
    arm = np.where(np.arange(400) % 8, "a", "b")
    data = scores.assign(arm=arm, y=(np.log(scores["true"]) - 2 * (arm == "b")).clip(lower=-0.8))
    fits = lq.lqr("y ~ x + arm", data, censored=(-0.8, None), qtl=[0.05, 0.5, 0.995], **QUIET)
    assert "% of the rows. There the answer rests on the error law" in fits[0.05].warnings[0]
    assert "% of the rows where arm is 'b'." in fits[0.5].warnings[0]
    assert not fits[0.995].warnings


def test_checks_and_calibration_allow_for_the_limit(censored):
    data, fit = censored
    assert fit.check()["passed"].dropna().all()
    assert (data["y"] < fit.predict()).mean() < 0.47
    assert float(
        lq.plots.calibration(fit).get_legend().texts[0].get_text()[-6:-1]
    ) == pytest.approx(np.mean(data["true"] < fit.predict()), abs=0.015)


def test_simulated_responses_are_recorded_alike(censored, scores):
    data, fit = censored
    drawn = fit.simulate(seed=1)["y"]
    assert drawn.min() == data["y"].min()
    assert (drawn == drawn.min()).mean() == pytest.approx(0.25, abs=0.05)
    params, how = {"beta_mean": [0.6, 0.7], "kernel_sd": 0.8}, {"rounded": 1, "censored": (0, 6)}
    counts = lq.simulate("log(y) ~ x", scores, params, **how, sigma="~1", seed=1)["y"]
    assert sorted(set(counts)) == list(range(7))


def test_pain_gives_stable_effects():
    data = pd.read_csv(shared("data/pain.csv"))
    model = {
        "group": "id",
        "time": "time",
        "random_tc": "~1",
        "effects": "discrete",
        "censored": (data["meas"].min(), None),
    }
    effects = [
        lq.lqmix("meas ~ time * trt", data, **model, **QUIET | options, n_starts=4).average()[
            "estimate"
        ]
        for options in ({"G": 3}, {"G": 3, "seed": 2, "kernels": 2}, {"G": 4, "kernels": 4})
    ]
    assert np.ptp([each["time:trt"] for each in effects]) < 2  # about a standard error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": 0}, r"censored must be \(lower, upper\)"),
        ({"censored": (np.nan, None)}, r"censored must be \(lower, upper\)"),
        ({"censored": (3, 1)}, "lower limit below its upper one, but row 0 has 3 and 1"),
        ({"censored": (99, None)}, "leaves no value of 'y'"),
        ({"censored": ("lod", None)}, "censored= uses 'lod'"),
        ({"censored": (0, None), "errors": "ald"}, "needs a law that can be true"),
        ({"censored": (0, None), "formula": "log(y) ~ x"}, r"where log\(y\) is not finite"),
        ({"rounded": 0}, "rounded must be the step"),
        ({"rounded": 1, "formula": "I(y**2) ~ x"}, "only rises, or only falls"),
        ({"rounded": 1, "formula": "I(y - z) ~ x"}, "computed from several"),
    ],
)
def test_refusals_give_their_reason(options, message):
    with pytest.raises(ValueError, match=message):
        lq.LQMix(data=continuous(10), **KEYS | {"formula": FORMULA} | options)
