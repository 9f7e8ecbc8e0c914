"""The estimator: stage 2 against an LP solver, and both stages against known truths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.optimize import linprog

import lqmix_pm as lq
from lqmix_pm.estimation.two_stage import borrowing, effects
from simulations.tails import FORMULA, LEVELS, TailDesign
from tests.flexible.conftest import DISCRETE, SERIAL, STATES, draw, flexible
from tests.flexible.small import fitted, levels


def slopes(fits, term="x"):
    return fits.params["beta"].sel(fixed_term=term).values


def test_stage_two_minimises_the_weighted_check_loss_with_slopes_tied(unborrowed):
    data = draw(TailDesign("TCTV", "far", "skewed", "spread"), 40)
    fit = lq.lqmix(
        FORMULA, data, group="id", random_tc="~1 + z", G=2, qtl=0.8, se=False, kernels=2, **DISCRETE
    )
    chance = fit.component_probabilities().loc[data["id"]].to_numpy().T.ravel()
    law = fit.params["kernel_weight"] @ (
        fit.params["kernel_mean"] ** 2 + fit.params["kernel_sd"] ** 2
    )
    floor = fit._record.layout.law.tuning.floor
    spread = np.sqrt(fit.params["component_spread"].values ** 2 * float(law) + floor**2)
    weight = chance * np.sqrt(spread).repeat(len(data))
    own = fit.params["zeta_mean"].sel(tc_term="z").values
    y = (data["y"].to_numpy() - np.outer(own, data["z"])).ravel()
    design = np.c_[np.tile(data[["x", "trt", "z"]], (2, 1)), np.eye(2).repeat(len(data), axis=0)]
    identity = sparse.eye(len(y))
    best = linprog(
        np.r_[np.zeros(5), 0.8 * weight, 0.2 * weight],
        A_eq=sparse.hstack([design, identity, -identity]),
        b_eq=y,
        method="highs-ipm",
        bounds=[(None, None)] * 5 + [(0, None)] * (2 * len(y)),
    )
    zeta = fit.params["zeta"].values
    assert np.diff(zeta[:, 1]) == pytest.approx(np.diff(own))
    residual = y - design @ np.r_[fit.params["beta"], zeta[0, 1] - own[0], zeta[:, 0]]
    loss = residual * (0.8 - (residual < 0))
    assert weight @ loss == pytest.approx(best.fun)
    assert float(fit.params["sigma"]) == pytest.approx(chance @ loss / len(data))


def test_an_effect_that_grows_with_a_components_spread_is_that_at_their_geometric_mean():
    even = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)  # so that no cell has sampling error
    is_wide, x, row = np.indices((2, 2, len(even))).reshape(3, -1)
    y = 30 * is_wide + np.where(is_wide, 2, 1 / 2) * (1 + 0.1 * x) * even[row]
    table = pd.DataFrame({"id": 2 * (row % 500) + is_wide, "x": x, "y": y})
    fit = lq.lqmix("y ~ x + (1 | id)", table, G=2, qtl=0.9, kernels=1, se=False, **DISCRETE)
    # The harmonic mean is a fifth less, and the arithmetic mean a quarter more.
    assert slopes(fit) == pytest.approx(0.1 * stats.norm.ppf(0.9), rel=0.05)


def test_a_small_panel_borrows_from_the_law_by_its_size(monkeypatch):
    data = levels(remainder=1, units=40)
    fit = fitted(data, G=1, qtl=0.9, sigma="~1")
    monkeypatch.setattr(borrowing, "_ROWS", 0)
    own = slopes(fitted(data, G=1, qtl=0.9, sigma="~1"))
    implied = fit.params["beta_mean"].sel(fixed_term="x").values  # as the spread is even
    assert abs(own - implied) > 0.01
    assert slopes(fit) == pytest.approx(np.average([own, implied], weights=[len(data), 200]))


@pytest.mark.parametrize("band", [0.3, 0.001])
def test_merging_the_points_far_from_the_fit_changes_nothing(monkeypatch, band):
    data, options = levels(remainder=1, rho=0.3), {"qtl": 0.9, "serial": True}
    whole = fitted(data, **options).params
    monkeypatch.setattr(effects, "_MANY", 100)
    monkeypatch.setattr(effects, "_BAND", band)
    xr.testing.assert_allclose(fitted(data, **options).params, whole, atol=1e-6)


def test_one_class_gives_the_plain_regression_and_its_bootstrap():
    data, settings = draw(STATES, 61), {"qtl": 0.3, "group": "id", "R": 20, "seed": 1}
    plain, fit = (lq.lqr("y ~ x + z", data, errors=e, **settings) for e in ("ald", "flexible"))
    for name in ("beta", "sigma"):
        assert fit.params[name].values == pytest.approx(plain.params[name].values)
        assert fit.se[name].values == pytest.approx(plain.se[name].values, rel=0.02)
    pd.testing.assert_series_equal(fit.predict(), plain.predict())


@pytest.mark.parametrize(
    ("design", "allowed"),
    [
        (STATES, 0.04),
        (TailDesign("TC", "close", "skewed", "spread", "AR 0.5"), 0.06),
        (TailDesign("TC", "close", "normal", "spread", "unequal"), 0.06),
        (TailDesign("TV", "close", "skewed", "tail"), 0.10),
    ],
    ids=str,
)
def test_tail_effects_are_right_on_a_large_panel(design, allowed):
    data = draw(design, 8000)
    truth = np.array([design.truth(q) for q in LEVELS])
    noise = 0.1 if design.pattern == "tail" else 0.025  # two standard errors at this size
    fits = flexible(design, data, qtl=LEVELS)
    assert slopes(fits, design.term) == pytest.approx(truth, abs=allowed + noise)
    assert ("rho" in fits.params) == design.twist.startswith("AR")


def test_quantiles_share_stage_one(fits):
    alone = flexible(SERIAL, se=True, R=20)
    for name, values in fits.params.items():
        assert (np.ptp(values.values, axis=0).max() > 1e-9) == (name in ("beta", "zeta", "sigma"))
        assert alone.params[name].values == pytest.approx(values.sel(qtl=0.9).values)
        assert alone.se[name].values == pytest.approx(fits.se[name].sel(qtl=0.9).values)
    assert np.ptp(fits.bic.values) == 0
    assert float(alone.params["rho"]) == pytest.approx(0.5, abs=3 * float(alone.se["rho"]))


def test_results_do_not_depend_on_units_or_the_order_of_rows(fits):
    data = draw(SERIAL).sample(frac=1, random_state=0)
    data = data.assign(y=1e9 + 1e5 * data["y"], x=1e3 * data["x"] - 7e4, t=30 * data["t"])
    other = flexible(SERIAL, data, qtl=LEVELS)
    assert slopes(other) / 100 == pytest.approx(slopes(fits), abs=1e-3)
    assert other[0.5].loglik + len(data) * np.log(1e5) == pytest.approx(fits[0.5].loglik, abs=0.01)
    assert other.npar == pytest.approx(fits.npar, abs=0.01)


@pytest.mark.parametrize("size", [1e3, -1e9])
def test_outlier_takes_no_kernel(fits, size):
    data = draw(SERIAL)
    wild = flexible(SERIAL, data.assign(y=data["y"].mask(data.index == 7, size)), qtl=LEVELS)
    # Any quantile regression moves a little when one point changes sides, so stage 1 is compared.
    assert wild.params["beta_mean"].values == pytest.approx(
        fits.params["beta_mean"].values, abs=0.02
    )
    assert wild.params["kernel_sd"].max() < 5


def test_no_kernel_collapses_on_ties_or_on_a_dummy_with_one_row():
    data = draw(STATES)
    data = data.assign(y=data["y"].clip(lower=0), single=(data.index == data["y"].idxmax()) * 1)
    with pytest.warns(lq.LQMixWarning, match="piles up at its minimum"):
        fit = flexible(STATES, data, FORMULA + " + single")
    # With a third of the rows on a spike a hundredth as wide as the rest, this would be positive.
    assert fit.loglik / fit.n_obs < -1
    assert fit.converged


@pytest.mark.slow
def test_hundred_dummies_in_the_spread_are_shrunk_away():
    data = draw(SERIAL._replace(twist=""), 400)
    data["site"] = np.random.default_rng(1).integers(100, size=len(data))
    settings = {"formula": FORMULA + " + C(site)", "serial": False, "n_starts": 1, "qtl": LEVELS}
    every, few = (flexible(SERIAL, data, sigma=s, **settings) for s in (None, "~x + trt"))
    assert every.params.sizes["sigma_term"] == 102
    assert every.npar - few.npar < 0.2 * 7 * 99
    assert slopes(every) == pytest.approx(slopes(few), abs=0.02)
    stretch = [fits.params["sigma_coef"].sel(sigma_term="x").values for fits in (every, few)]
    assert stretch[0] == pytest.approx(stretch[1], abs=0.1)


def test_shrinkage_keeps_a_factor_that_matters():
    data, rng = draw(SERIAL._replace(pattern="constant", twist=""), 600), np.random.default_rng(1)
    site, spread = rng.integers(10, size=len(data)), np.linspace(0.5, 1.5, 10)
    error = spread[site] * rng.normal(size=len(data))
    data = data.assign(site=site, y=data["effect"] + error)
    fit = flexible(SERIAL, data, "y ~ C(site)", kernels=1)
    assert fit.params["sigma_coef"].values[1:] == pytest.approx(spread[1:] - 0.5, abs=0.2)


@pytest.mark.parametrize(("units", "kernels"), [(30, 2), (100, 3), (400, 4)])
def test_more_data_get_more_kernels(units, kernels):
    assert flexible(STATES, draw(STATES, units), n_starts=1).params.sizes["kernel"] == kernels


def test_default_kernels_fit_new_data_about_as_well_as_any_number():
    design = TailDesign("TC", "far", "skewed", "constant")
    data, fresh = draw(design, 500), draw(design, 4000, seed=1)
    judge = lq.LQMix(FORMULA, fresh, **design.model, **DISCRETE)
    scores = {
        k: judge.loglik(flexible(design, data, kernels=k, serial=False).params) / len(fresh)
        for k in (None, 1, 2, 7)
    }
    assert max(scores.values()) - 0.01 < scores[None] > scores[2] + 0.01 > scores[1]


def test_bic_finds_two_components_under_skewed_serial_errors():
    model = SERIAL.model | DISCRETE | {"G": range(1, 4), "qtl": 0.9, "R": 5, "seed": 1}
    search = lq.search_lqmix(FORMULA, draw(SERIAL), **model)
    assert (search.best.G, search.best.n_replicates) == (2, 5)
    precisions = [fit._record.layout.law.tuning.precision for fit in search.fits.values()]
    assert np.ptp(precisions, axis=0).max() == 0
    assert f"{search.best.npar:.1f}".rstrip(".0") in str(search)


def test_a_climb_ends_where_few_nodes_would_keep_undoing_it():
    rng, unit = np.random.default_rng(0), np.arange(2400).repeat(5)
    x = rng.normal(size=len(unit))
    y = x + rng.normal() + rng.normal(size=2400)[unit]
    y += (1 + 0.2 * x.clip(-2, 2)) * rng.chisquare(4, len(unit)) / 2.8
    data = {"id": unit, "t": np.arange(len(unit)) % 5, "x": x, "y": y}
    fit = lq.lqmix("y ~ x + (1 | id)", data, time="t", se=False, seed=1, progressbar=False)
    assert fit.converged


def test_a_wide_factor_stretches_the_errors_and_leaves_their_shape():
    rng, unit = np.random.default_rng(0), np.arange(450).repeat(4)
    site = unit % 45
    y = rng.normal(size=450)[unit] + (1 + site % 2) * rng.normal(size=len(unit))
    data = {"id": unit, "site": site, "y": y}
    params = lq.lqmix("y ~ C(site) + (1 | id)", data, se=False, seed=1, progressbar=False).params
    stretch = params["sigma_coef"].values[1:]
    assert stretch[::2].mean() > stretch[1::2].mean() + 0.3
    assert "kernel_shift" not in params
