"""Flexible errors, normal effects, intervals and drop-out as PyMC models."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import lqmix_pm as lq
from tests.bayes.models import TINY
from tests.panels import KEYS, KINDS, QUICK, model, panel

FLEXIBLE = {"errors": "flexible", "effects": "discrete", "kernels": 2, "serial": False}
TC = KINDS["TC"]
CASES = {
    "states": KINDS["TCTV"] | FLEXIBLE,
    "normal effects": {"random_tc": "~1 + x", "effects": "normal", "kernels": 2, "serial": False},
    "intervals": TC | FLEXIBLE | {"censored": (-2, None), "rounded": 0.5},
    "drop-out": TC | FLEXIBLE | {"dropout": "~1", "serial": True},
    "drop-out, ALD": TC | {"dropout": "~1", "errors": "ald"},
    "remainder": TC | FLEXIBLE | {"effects": "mixture"},
}


def incomplete():
    data = panel(units=24)
    data["y"] = (2 * data["y"]).round().clip(lower=-4) / 2
    return data[data["t"] <= 2 + data["id"] % 5]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_gradient_agrees_with_finite_differences(case):
    built = lq.LQMix("y ~ x + trt", incomplete(), **KEYS, **CASES[case]).build()
    rng, start = np.random.default_rng(0), built.initial_point()
    point = {k: v + 0.02 * rng.normal(size=v.shape) for k, v in start.items()}
    way = {each.name: rng.normal(size=point[each.name].shape) for each in built.value_vars}
    logp = built.compile_logp()
    ahead, behind = (logp({k: point[k] + h * way[k] for k in way}) for h in (1e-6, -1e-6))
    slope = built.compile_dlogp()(point) @ np.concatenate([v.ravel() for v in way.values()])
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_draws_have_the_likelihood_of_a_fit_and_predict(case):
    each = lq.LQMix("y ~ x + trt", incomplete(), **KEYS, **CASES[case])
    idata = each.sample(**TINY)
    posterior = each.posterior(idata)
    assert not [note for note in posterior.warnings if "failed" in note]
    draw = posterior.draws.isel(chain=0, draw=3)
    expected = each.loglik(draw[list(posterior.params)])
    assert float(idata.log_likelihood["y"][0, 3].sum()) == pytest.approx(expected, abs=0.05)
    assert np.isfinite(posterior.predict()).all()
    assert np.isfinite(posterior.posterior_predictive(seed=1).posterior_predictive["y"]).any()
    assert posterior.loo_pit(seed=1).between(0, 1).all()
    assert "trt" in str(posterior.summary())


@pytest.mark.parametrize("case", ["states", "normal effects", "intervals"])
def test_prior_predictive_draws_are_ordered_and_within_the_limits(case):
    with lq.LQMix("y ~ x + trt", incomplete(), **KEYS, **CASES[case]).build():
        idata = pm.sample_prior_predictive(20, random_seed=1)
    y = idata.prior_predictive["y"].values
    assert np.isfinite(y).all()
    assert (y.min() == -1.75) == (case == "intervals")  # the edge of the lowest cell
    if case != "normal effects":
        assert (np.diff(idata.prior["zeta_mean"].values[..., 0]) >= 0).all()


def test_a_prior_on_a_term_moves_the_map_fit_which_prints_no_tests():
    each = model("TC", **FLEXIBLE)
    priors = {"trt": pm.Normal.dist(3.0, 0.01)}
    fit = each.fit(priors=priors, **QUICK | {"se": True, "R": 3})
    assert fit.params["beta"].values[1] == pytest.approx(3, abs=0.02)
    assert fit.coef_table()["p"].isna().all()
    assert "beta_mean" in str(each.priors(priors))
    assert "<constant>" not in str(each.priors({"beta_mean": pm.Normal.dist([0.0, 1.0], 2)}))


def test_keywords_are_checked_and_draws_of_another_model_refused():
    each = model("TC", qtl=0.25)
    with pytest.raises(TypeError, match="no argument 'drawz'"):
        each.sample(drawz=3)
    idata = each.sample(
        {"trt": pm.Normal.dist(0, 1)}, **TINY, idata_kwargs={"log_likelihood": True}
    )
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "unit")
    assert set(idata.posterior.data_vars) == set(each.posterior(idata).params)
    assert "beta[trt]" in az.summary(idata, kind="stats").index
    with pytest.raises(ValueError, match=r"another model.*qtl"):
        model("TC", qtl=0.5).posterior(idata)
    with pytest.raises(ValueError, match=r"another model.*response"):
        model("TC", formula="I(2 * y) ~ x + trt", qtl=0.25).posterior(idata)


def test_an_offset_for_each_unit_warns_of_loo():
    data = panel("TC", 20)
    with pytest.warns(lq.LQMixWarning, match="LOO then does not leave it out"):
        model("HOM", data).sample(
            offset=lambda: pm.Normal("u", shape=20)[data["id"].to_numpy()], **TINY
        )


@pytest.mark.compiled
@pytest.mark.worked_nuts
def test_one_run_gives_the_effects_at_every_quantile(tmp_path):
    each = model("TC", panel("TC", 100, errors="normal"), **FLEXIBLE, qtl=[0.1, 0.9])
    short = {"chains": 2, "tune": 300, "draws": 200, "progressbar": False}
    idata = each.sample(seed=1, **short, nuts_sampler_kwargs={"maxdepth": 8})
    posterior, fits = each.posterior(idata), each.fit(**QUICK)
    for qtl, fit in fits.items():
        table, terms = posterior[qtl].coef_table(), ["beta[x]", "beta[trt]"]
        gap = table.loc[terms, "estimate"] - fit.coef_table().loc[terms, "estimate"]
        assert (gap.abs() < 2 * table.loc[terms, "se"]).all()
    beta = idata.posterior["beta"].values.reshape(400, 2, 2)
    difference = posterior.difference("trt", 0.9, 0.1).iloc[0]
    assert difference["estimate"] == pytest.approx((beta[:, 1, 1] - beta[:, 0, 1]).mean())
    assert "beta_mean" in idata.log_prior
    posterior.save(tmp_path / "posterior.nc")
    assert str(lq.load(tmp_path / "posterior.nc").summary()) == str(posterior.summary())
