"""Average effects, the growth model, and contrasts that check themselves."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from simulations.trials import Trial
from tests.panels import KEYS, QUICK, panel

BOOTSTRAP = QUICK | {"se": True, "R": 15}


@pytest.fixture(scope="module")
def fits():
    layers = {"random_tc": "~1 + z", "G": 2, "random_tv": "~1 + x", "m": 2}
    return lq.lqmix(
        "y ~ x + z + trt", panel(), **KEYS, **layers, qtl=[0.3, 0.7], errors="ald", **BOOTSTRAP
    )


def by_hand(params):
    n_occasions, chance, shares = panel()["t"].nunique(), params["delta"].values, 0
    for _ in range(n_occasions):
        shares, chance = shares + chance / n_occasions, chance @ params["gamma"].values
    zeta, alpha = params["pi"].values @ params["zeta"].values, shares @ params["alpha"].values
    return np.array([zeta[0] + alpha[0], alpha[1], zeta[1], params["beta"].item()])


def drawn_by_hand(fit):
    draws = fit.idata.posterior
    return np.array([by_hand(draws.isel(chain=0, draw=k)) for k in range(fit.n_replicates)])


def test_averages_weigh_components_and_states(fits):
    fit = fits[0.3]
    table, gaps = fit.average(), drawn_by_hand(fit) - by_hand(fit.params)
    assert list(table.index) == ["Intercept", "x", "z", "trt"]
    assert list(table) == ["estimate", "se", "lower", "upper"]
    assert table["estimate"].to_numpy() == pytest.approx(by_hand(fit.params))
    assert table["se"].to_numpy() == pytest.approx(np.sqrt(np.mean(gaps**2, axis=0)))
    for summary in (fit.summary(), fits.summary()):
        assert f"{table.loc['z', 'estimate']:.4f}" in str(summary)


def test_tests_and_plots_take_a_random_term_for_its_average(fits):
    row = fits[0.3].average().loc["z"]
    for name in ("z", "average[z]"):
        statistic = fits[0.3].wald(f"{name} = 0.2").statistic
        assert statistic == pytest.approx(((row["estimate"] - 0.2) / row["se"]) ** 2)
    gap = (by_hand(fits[0.7].params) - by_hand(fits[0.3].params))[1]
    gaps = (drawn_by_hand(fits[0.7]) - drawn_by_hand(fits[0.3]))[:, 1]
    assert fits.test_equal("x").statistic == pytest.approx(gap**2 / np.mean((gaps - gap) ** 2))
    line = lq.plots.coefficients(fits, "z").lines[0]
    assert line.get_ydata() == pytest.approx(fits.average().loc["z", "estimate"].to_numpy())


def test_averages_need_no_rows_and_name_several_responses(tmp_path):
    data = panel("TC").assign(v=lambda rows: rows["y"] * rows["z"])
    fit = lq.lqmix(
        ["y ~ x:z", "v ~ z:x"], data, **KEYS, random_tc=["~z", "~1"], G=2, errors="ald", **BOOTSTRAP
    )
    fit.save(tmp_path / "fit.nc", rows=False)
    table = lq.load(tmp_path / "fit.nc").average()
    slope = fit.params["pi"].values @ fit.params["zeta"].sel(response="y", tc_term="z").values
    assert table.loc[("y", "z"), "estimate"] == pytest.approx(slope)
    assert fit.wald("average[y, z] = 0").df == 1


@pytest.mark.parametrize("units", [{"G": 2, "errors": "ald"}, {"effects": "normal", "kernels": 1}])
def test_the_growth_model_fits_a_curve_with_lines_around_it(units):
    rng, (unit, t) = np.random.default_rng(0), np.indices((100, 8)).reshape(2, -1)
    own = rng.choice([-1, 1], 100)[unit] * (1 + 0.3 * t) + rng.normal(0, 0.05, 100)[unit] * t
    data = pd.DataFrame({"id": unit, "t": t, "mean": 5 * np.sin(t / 3) + own})
    data["y"] = data["mean"] + 0.3 * rng.normal(size=len(t))
    fit = lq.lqmix("y ~ bs(t, df=4)", data, **KEYS, random_tc="~1 + t", **units, **BOOTSTRAP)
    assert np.std(fit.fitted() - data["mean"]) < 0.25
    assert fit.n_failed == 0


def test_a_dummy_for_each_unit_has_no_error_of_its_own():
    data = panel(units=12)
    fit = lq.lqr("y ~ x + C(id)", data, group="id", R=3, seed=1)
    assert fit.se["beta"].notnull().values.tolist() == [False, True] + [False] * 11
    with pytest.raises(ValueError, match="within=True"):
        fit.predict_interval()
    assert lq.lqr("y ~ x + C(id)", data, group="id", se=False).npar == 14
    assert lq.lqr("y ~ x + C(id)", data, R=3, seed=1).n_replicates > 0


def trial(widens, **options):
    data = Trial(widens, "").simulate(np.random.default_rng(0))
    settings = KEYS | QUICK | {"random_tc": "~1", "G": 5, "qtl": 0.1, "n_starts": 4} | options
    return lq.lqmix("y ~ trt", data, errors="ald", **settings)


def test_the_alds_contrast_warns_where_the_treatment_widens_the_units():
    with pytest.warns(lq.LQMixWarning, match='may be wrong.*in the data.*membership="~trt"'):
        assert trial(True).contrast("trt", (0, 1))["estimate"].item() > -0.8
    mended, sound = trial(True, membership="~trt"), trial(False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mended.contrast("trt", (0, 1))["estimate"].item() == pytest.approx(-1.21, abs=0.45)
        assert sound.contrast("trt", (0, 1))["estimate"].item() == pytest.approx(1, abs=0.45)


def test_a_contrast_takes_every_level_of_a_factor():
    data = panel("TC").assign(arm=lambda rows: np.array(["b", "a", "c"])[rows["id"] % 3])
    fit = lq.lqmix("y ~ x + arm", data, **KEYS, random_tc="~z", G=2, errors="ald", **BOOTSTRAP)
    table = fit.contrast("arm")
    assert list(table.index) == ["b", "c"]
    for level in "bc":
        assert table.loc[level].to_numpy() == pytest.approx(
            fit.contrast("arm", ("a", level)).iloc[0]
        )
    by_time = fit.contrast("arm", ["c", "a", "b"], by="t")
    assert by_time.index.names == ["to", "t"]
    assert (
        by_time.loc[("b", 1), "estimate"]
        == fit.contrast("arm", ("c", "b"), by="t").loc[1, "estimate"]
    )
