from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.estimation.parallel import shards
from lqmix_pm.estimation.two_stage import ascent, objective
from simulations.tails import FORMULA, TailDesign, simulate
from tests.extensions.conftest import GAUSSIAN, NORMAL, QUIET, continuous, with_slopes
from tests.panels import KEYS


def gaussian(data, terms, **options):
    settings = NORMAL | GAUSSIAN | QUIET | {"random_tc": terms} | options
    return lq.lqmix("y ~ x + z + trt", data, **settings)


@pytest.mark.parametrize("terms", ["~1", "~1 + x", "~1 + x + z"])
def test_one_kernel_is_the_linear_mixed_model(terms):
    data = with_slopes()
    fit = gaussian(data, terms)
    theirs = smf.mixedlm("y ~ x + z + trt", data, groups="id", re_formula=terms).fit(reml=False)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
    assert fit.npar == len(theirs.params) + 1
    assert fit.params["beta_mean"].values == pytest.approx(theirs.fe_params.to_numpy(), abs=1e-3)
    sd, corr = fit.params["zeta_sd"].values, np.asarray(fit.params.get("zeta_corr", 1))
    assert corr * np.outer(sd, sd) == pytest.approx(theirs.cov_re.to_numpy(), abs=2e-3)

    effects = fit.unit_effects()
    assert effects["estimate"].to_numpy() == pytest.approx(
        np.concatenate(list(theirs.random_effects.values())), abs=2e-3
    )
    variances = np.concatenate([np.diag(each) for each in theirs.random_effects_cov.values()])
    assert effects["se"].to_numpy() == pytest.approx(np.sqrt(variances), abs=2e-3)


def test_forecasts_are_those_of_the_joint_normal_law():
    data = with_slopes(40).assign(y=lambda rows: rows["y"] + 4 * rows["effect"])
    fit = gaussian(data, "~1 + x", qtl=0.9)
    params, rows = fit.params, data.query("id == 7")
    z, sd = np.c_[np.ones(5), rows["x"]], params["zeta_sd"].values
    error = np.hypot(params["kernel_sd"].item(), fit._record.layout.law.tuning.floor[0])
    cov = z @ (params["zeta_corr"].values * np.outer(sd, sd)) @ z.T + error**2 * np.eye(5)
    mean = np.c_[z, rows["z"], rows["trt"]] @ params["beta_mean"].values
    lower = np.linalg.cholesky(cov)
    news = np.linalg.solve(lower, rows["y"] - mean) - stats.norm.ppf(0.9)
    expected = rows["y"] - np.diag(lower) * news
    assert fit.predict()[rows.index].to_numpy() == pytest.approx(expected.to_numpy(), abs=2e-3)
    assert fit.predict(rows.drop(columns=["id", "y"])).to_numpy() == pytest.approx(
        mean + stats.norm.ppf(0.9) * np.sqrt(np.diag(cov))
    )


def test_tail_slope_is_right_where_components_under_the_ald_miss_it():
    data = continuous(1500)
    fit = lq.lqmix(FORMULA, data, **NORMAL, **QUIET, qtl=0.9)
    ald = lq.lqmix(
        FORMULA, data, **KEYS, random_tc="~1", G=5, errors="ald", **QUIET, qtl=0.9, n_starts=2
    )
    truth = 1 + 0.4 * stats.norm.ppf(0.9)
    assert fit.average().loc["x", "estimate"] == pytest.approx(truth, abs=0.07)  # 3 standard errors
    assert ald.average().loc["x", "estimate"] < truth - 0.12
    assert fit.bic < ald.bic
    assert not fit.warnings


def test_states_are_found_beside_normal_effects():
    rng = np.random.default_rng(0)
    data = simulate(TailDesign("TV", "far", "normal", "constant"), rng, 120)
    data["y"] += 0.7 * rng.normal(size=120)[data["id"]]
    fit = lq.lqmix(FORMULA, data, **NORMAL, **QUIET, random_tv="~1", m=2, kernels=1, n_starts=2)
    assert np.diff(fit.params["alpha"].values[:, 0]) == pytest.approx(4, abs=0.3)
    assert fit.params["zeta_sd"].item() == pytest.approx(0.7, abs=0.2)
    assert np.mean(fit.viterbi()["state"] == data["state"] + 1) > 0.93


def test_a_variance_at_zero_is_reported_as_zero():
    data = continuous(80, pattern="constant")
    data["y"] -= 0.95 * (data["y"] - data["x"]).groupby(data["id"]).transform("mean")
    with pytest.warns(lq.LQMixWarning, match="estimated at zero for 'Intercept'"):
        fit = gaussian(data, "~1", se=True, R=5)
    assert fit.params["zeta_sd"].item() == 0
    assert fit.loglik == pytest.approx(smf.ols("y ~ x + z + trt", data).fit().llf, abs=1e-4)
    assert fit.n_failed == 0
    assert np.isfinite(fit.predict()).all()
    assert (fit.unit_effects()["estimate"] == 0).all()


def test_too_few_nodes_are_warned_of(monkeypatch):
    monkeypatch.setitem(ascent.FINEST, 1, 1)
    with pytest.warns(lq.LQMixWarning, match="Doubling the quadrature's nodes moves the result"):
        lq.lqmix(FORMULA, continuous(300, errors="bimodal"), **NORMAL, **QUIET)


def test_intervals_and_effects_of_units(normal):
    row = normal.coef_table().loc["zeta_sd[Intercept]"]
    assert row["lower"] < 1 < row["upper"]
    effects, truth = normal.unit_effects(), continuous().groupby("id")["effect"].first()
    assert list(effects) == ["id", "term", "estimate", "se", "lower", "upper"]
    assert 0.9 < truth.between(effects["lower"], effects["upper"]).mean() < 1
    assert "zeta_sd" in str(normal.summary())


def test_weights_count_as_copies():
    data = with_slopes(40).assign(w=lambda rows: 1 + rows["id"] % 2)
    copies = pd.concat([data, data.query("w == 2").assign(id=lambda rows: rows["id"] + 100)])
    ours, theirs = gaussian(data, "~1 + x", weights="w"), gaussian(copies, "~1 + x")
    for name in ("beta_mean", "zeta_sd", "zeta_corr"):
        assert ours.params[name].values == pytest.approx(theirs.params[name].values, abs=2e-3)


def test_shards_and_executors_change_nothing(monkeypatch):
    data = with_slopes(40).assign(site=lambda rows: rows["id"] // 2)
    options = {"se": True, "R": 3, "cluster": "site"}
    whole = gaussian(data, "~1 + x", **options)
    predicted = whole.predict()
    monkeypatch.setattr(shards, "_SHARD_ROWS", 4000)
    with ThreadPoolExecutor(2) as executor:
        split = gaussian(data, "~1 + x", **options, executor=executor)
    pd.testing.assert_frame_equal(split.coef_table(), whole.coef_table(), atol=1e-3)
    assert split.predict().to_numpy() == pytest.approx(predicted.to_numpy(), abs=1e-4)


def test_a_likelihood_in_two_halves_is_the_same_on_any_number_of_threads(monkeypatch):
    data = with_slopes(40)
    whole = gaussian(data, "~1 + x")
    monkeypatch.setattr(objective, "_SLOW", 0)
    one, two = (gaussian(data, "~1 + x", n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.params.equals(two.params)
    assert one.loglik == pytest.approx(whole.loglik, abs=1e-5)


def test_simulated_effects_have_the_given_law():
    rows = pd.DataFrame({"id": np.arange(8000) // 2, "x": np.tile([0.0, 1.0], 4000)})
    params = {"beta_mean": [1, 2], "zeta_sd": [2, 0.5], "zeta_corr": [[1, -0.6], [-0.6, 1]]}
    model = {"group": "id", "random_tc": "~1 + x", "effects": "normal", "sigma": "~1"}
    drawn = lq.simulate("y ~ x", rows, params | {"kernel_sd": 0.1}, **model, seed=1, latent=True)
    effects = drawn[["effect[Intercept]", "effect[x]"]]
    assert effects.cov().to_numpy() == pytest.approx(np.array([[4, -0.6], [-0.6, 0.25]]), rel=0.08)
    errors = drawn["y"] - 1 - effects.iloc[:, 0] - (2 + effects.iloc[:, 1]) * drawn["x"]
    assert errors.std() == pytest.approx(0.1, rel=0.05)


def test_a_search_compares_normal_effects_with_components(tmp_path):
    options = NORMAL | QUIET | {"effects": ["discrete", "normal"], "n_starts": 2, "kernels": 1}
    search = lq.search_lqmix(FORMULA, continuous(300), **options, G=[1, 2])
    search.save(tmp_path / "search.nc")
    for each in (search, lq.load(tmp_path / "search.nc")):
        assert list(each.fits) == [(1, 1), (2, 1), ("normal", 1)]
        assert each.best is each.fits["normal", 1]
        assert each.table["bic"].idxmin() == 2
        assert "normal effects and m = 1" in repr(each)
    ticks = lq.plots.criterion(search).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "2", "normal"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"G": 3}, "takes no G"),
        ({"membership": "~trt"}, "membership= models the components"),
        ({"errors": "ald"}, "needs flexible errors"),
        ({"random_tc": None}, "needs random_tc"),
        ({"random_tc": "~1 + x + z + t"}, "at most 3 terms.*give G="),
        ({"effects": "gaussian"}, "effects must be one of"),
    ],
)
def test_refusals_give_their_reason(options, message):
    with pytest.raises(ValueError, match=message):
        lq.LQMix(FORMULA, continuous(10), **NORMAL | options)


def test_readers_of_components_point_to_the_effects(normal):
    for read in (normal.components, lambda: lq.plots.components(normal)):
        with pytest.raises(ValueError, match="unit_effects"):
            read()
    with pytest.raises(ValueError, match=r"\[\"discrete\", \"normal\"\]"):
        lq.search_lqmix(FORMULA, continuous(10), **NORMAL, G=[1, 2])
