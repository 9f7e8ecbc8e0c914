"""Contrasts and curves where the data contradict the model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import lqmix_pm as lq
from lqmix_pm.results.prediction.complete import complete_observations
from lqmix_pm.results.prediction.mismatch import mismatches
from lqmix_pm.results.readers import estimate_of

MODEL = {"group": "id", "time": "t", "random_tc": "~1", "effects": "normal", "errors": "flexible"}
QUICK = {"qtl": 0.1, "se": False, "seed": 1, "n_starts": 1, "n_jobs": 1, "progressbar": False}
Z = norm.ppf(0.1)


def trial(units=600, occasions=3, widening=1.5):
    """The treatment widens the units' differences. `u` is the unit's level, and `x` is noise."""
    rng, (unit, t) = np.random.default_rng(0), np.indices((units, occasions)).reshape(2, -1)
    u, (x, e) = rng.normal(size=units)[unit], rng.normal(size=(2, len(t)))
    data = pd.DataFrame({"id": unit, "t": t, "trt": unit % 2, "x": x, "u": u})
    return data.assign(y=(1 + widening * data["trt"]) * u + 0.5 * e)


def fitted(data, formula="y ~ trt", **options):
    return lq.lqmix(formula, data, **MODEL | QUICK | options)


def by_arm(data, q=0.1):
    return data.groupby("trt")["y"].quantile(q).to_numpy()


def resampled_error(data):
    """Bootstrap the difference of the arms' own 0.1-quantiles, by units."""
    pairs = data["y"].to_numpy().reshape(-1, 2, 3)
    drawn = np.random.default_rng(0).integers(len(pairs), size=(2000, len(pairs), 2))
    return np.diff(np.quantile(pairs[drawn, [0, 1]], 0.1, axis=(1, 3))).std()


def arms(fit, **options):
    return fit.contrast("trt", (0, 1), **options)[["before", "after"]].to_numpy()[0]


@pytest.fixture(scope="module")
def widened():
    return fitted(trial(), qtl=[0.1, 0.11, 0.9])


def test_a_contradicted_contrast_is_the_datas_own_and_says_so(widened):
    with pytest.warns(lq.LQMixWarning, match="along trt.*corrected.*trt in random_tc"):
        table = widened[0.1].contrast("trt", (0, 1))
    assert table[["before", "after"]].to_numpy()[0] == pytest.approx(by_arm(trial()), abs=0.03)
    assert "along trt" in table.attrs["corrected"]


def test_corrected_curves_are_in_order_and_keep_their_note(widened):
    own = np.array([fit.curve("trt")["estimate"] for fit in widened.values()])
    assert (np.diff(own, axis=0) > 0).all()
    assert own[2] == pytest.approx(by_arm(trial(), 0.9), abs=0.03)
    assert "corrected" in widened.curve("trt").attrs
    assert "corrected" in widened.contrast("trt", (0, 1)).attrs


def test_the_advised_model_needs_no_correction():
    fit = fitted(trial(), random_tc="~1 + trt")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.contrast("trt", (0, 1)).attrs == {}
    assert not any(each.is_contradicted for each in mismatches(estimate_of(fit)))


def test_a_strong_covariate_dilutes_the_correction():
    """The population's quantile cuts each row's law at another level."""
    data = trial(1500).eval("y = y + 4 * x")
    fit = fitted(data, "y ~ trt + x")
    truth = Z * np.sqrt(16.25 + np.array([1, 2.5**2]))
    assert np.diff(arms(fit)) == pytest.approx(np.diff(truth), abs=0.3)
    at_zero = arms(fit, data=data.assign(x=0.0))
    assert at_zero == pytest.approx(by_arm(trial(1500)), abs=0.1)


def test_mismatches_name_the_contradicted_covariate_alone():
    found = mismatches(estimate_of(fitted(trial(), "y ~ trt + x")))
    assert {each.column: each.is_contradicted for each in found} == {"trt": True, "x": False}


@pytest.mark.slow
def test_a_posterior_is_corrected_draw_by_draw():
    data = trial(300)
    model = lq.LQMix("y ~ trt", data, **MODEL, qtl=0.1)
    short = {"draws": 50, "tune": 100, "chains": 1, "progressbar": False}
    posterior = model.posterior(model.sample(seed=1, **short))
    table = posterior.contrast("trt", (0, 1))
    assert table["estimate"].item() == pytest.approx(np.diff(by_arm(data)).item(), abs=0.2)
    assert table["se"].item() == pytest.approx(resampled_error(data), rel=0.35)
    assert posterior.contrast_draws("trt", (0, 1)).std() == pytest.approx(table["se"].item())


@pytest.mark.parametrize(
    "model",
    [
        {"random_tc": None, "effects": "discrete", "random_tv": "~1", "m": 2, "serial": True},
        {"effects": "mixture", "G": 2},
    ],
)
def test_states_and_components_are_corrected_too(model):
    data = trial(300)
    assert arms(fitted(data, **model)) == pytest.approx(by_arm(data), abs=0.05)


def test_a_covariate_is_not_blamed_for_the_treatment_that_it_goes_with():
    fit = fitted(trial().eval("x = x + 2 * trt"), "y ~ trt + x")
    assert fit.contrast("x", (0, 2))["estimate"].item() == pytest.approx(0, abs=0.1)


def test_levels_that_go_with_a_covariate_are_not_taken_for_its_effect():
    data = trial(widening=0, occasions=6).eval("x = x + u").eval("y = y + u")
    with pytest.warns(lq.LQMixWarning, match="Fit again with within=True"):
        table = fitted(data, "y ~ x", qtl=0.5).contrast("x", shift=1)
    assert lq.lqr("y ~ x", data, se=False).params["beta"].sel(fixed_term="x") > 0.9
    assert table["estimate"].item() == pytest.approx(0, abs=0.15)


def test_a_curve_follows_a_number_that_widens_the_units():
    data = trial(2000, widening=0)
    data["dose"] = np.random.default_rng(1).random(2000)[data["id"]]
    at = np.array([0.1, 0.5, 0.9])
    curve = fitted(data.eval("y = y + 2 * dose * u"), "y ~ dose").curve("dose", at=at)
    assert curve["estimate"].to_numpy() == pytest.approx(Z * np.hypot(1 + 2 * at, 0.5), rel=0.15)


def test_a_contrast_by_time_follows_a_widening_that_grows():
    data = trial(1200, widening=0).eval("y = y + trt * t * u")
    table = fitted(data, "y ~ trt * t").contrast("trt", (0, 1), by="t")
    seen = data.groupby(["t", "trt"])["y"].quantile(0.1).unstack()
    assert table[["before", "after"]].to_numpy() == pytest.approx(seen.to_numpy(), abs=0.05)


def test_the_corrections_weights_act_as_repeated_units():
    data = trial().assign(w=lambda rows: 1 + 2 * (rows["u"] < 0))
    repeated = data.loc[data.index.repeat(data["w"])]
    assert arms(fitted(data, weights="w")) == pytest.approx(by_arm(repeated), abs=0.05)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_corrected_standard_error_is_that_of_the_datas_quantiles_by_cluster(copies):
    data = trial(300)
    rows = pd.concat([data.assign(site=data["id"], id=data["id"] + 300 * k) for k in range(copies)])
    fit = fitted(rows, cluster="site", se=True, R=40)
    assert fit.contrast("trt", (0, 1))["se"].item() == pytest.approx(
        resampled_error(data), rel=0.35
    )


def test_a_few_clusters_do_not_hide_a_contradiction():
    data = trial().eval("site = id % 7")
    assert arms(fitted(data, cluster="site")) == pytest.approx(by_arm(data), abs=0.03)


def test_rounded_responses_are_corrected_on_the_scale_beneath():
    data = trial()
    assert arms(fitted(data.round({"y": 0}), rounded=1)) == pytest.approx(by_arm(data), abs=0.2)


def test_censored_responses_correct_a_quantile_within_the_limits_and_refuse_one_beyond():
    data = trial()
    fits = fitted(data.assign(y=data["y"].clip(lower=-2)), censored=(-2, None), qtl=[0.1, 0.9])
    assert arms(fits[0.9]) == pytest.approx(by_arm(data, 0.9), abs=0.03)
    with pytest.raises(ValueError, match=r"cannot correct this contrast at trt = 1.*censored"):
        arms(fits[0.1])


def test_a_quantile_beyond_the_data_is_refused():
    with pytest.raises(ValueError, match=r"too few responses lie beyond the 0\.001-quantile"):
        arms(fitted(trial(), qtl=0.001))


def test_each_response_has_its_own_correction():
    data = trial().assign(v=trial(widening=0)["y"] + trial()["x"])
    table = fitted(data, ["v ~ trt", "y ~ trt"], qtl=[0.5, 0.1]).contrast("trt", (0, 1))
    assert table[["before", "after"]].to_numpy()[1] == pytest.approx(by_arm(data), abs=0.03)
    assert table["estimate"].iloc[0] == pytest.approx(0, abs=0.3)


def test_a_fit_without_its_rows_says_that_it_cannot_be_checked(widened, tmp_path):
    widened[0.1].save(tmp_path / "fit.nc", rows=False)
    with pytest.warns(lq.LQMixWarning, match="cannot be checked.*rows=True"):
        arms(lq.load(tmp_path / "fit.nc"), data=trial())


def after_low_ones_leave(data):
    is_low = data["y"].lt(-0.5) & (np.random.default_rng(1).random(len(data)) < 0.6)
    return data[is_low.groupby(data["id"]).cumsum() == is_low]


@pytest.mark.parametrize("options", [{}, {"dropout": "~1"}])
def test_a_curve_for_all_who_entered_is_not_judged_by_those_who_stayed(options):
    data = after_low_ones_leave(trial(occasions=5, widening=0))
    assert data.query("t == 4")["y"].quantile(0.1) > Z * np.hypot(1, 0.5) + 0.6
    fit = fitted(data, "y ~ t", **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        curve = fit.curve("t")
    assert curve["estimate"].to_numpy() == pytest.approx(Z * np.hypot(1, 0.5), abs=0.25)
    assert not any(each.is_contradicted for each in mismatches(estimate_of(fit)))


def test_where_units_leave_the_first_visits_correct_a_contrast():
    data = after_low_ones_leave(trial())
    with pytest.warns(lq.LQMixWarning, match="before units left"):
        assert arms(fitted(data)) == pytest.approx(by_arm(data.query("t == 0")), abs=0.06)


def test_late_entry_and_chance_gaps_leave_data_complete_and_telling_gaps_do_not():
    def last_complete_visit(rows):
        panel = estimate_of(lq.lqr("y ~ trt", rows, group="id", time="t", se=False)).panel
        return panel.table["t"].iloc[panel.row[complete_observations(panel, 0)]].max()

    data = trial(occasions=5)
    assert last_complete_visit(data.query("t >= id % 4")) == 4
    assert last_complete_visit(data.query("t != 2 or x < 0.5")) == 4
    assert last_complete_visit(data.query("t != 2 or u > -0.5")) == 1
    assert last_complete_visit(data.query("t < 3 or x < 0.5 and id % 2 == 0")) == 2
