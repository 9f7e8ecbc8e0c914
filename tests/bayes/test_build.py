"""`build()` is a whole PyMC model."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.stack import groups_of
from tests.bayes.models import TINY
from tests.panels import KEYS, QUICK, model, panel

FLEXIBLE = {"errors": "flexible", "kernels": 2, "serial": False}
LAWS = {"ald": {"errors": "ald"}, "flexible": FLEXIBLE | {"effects": "discrete"}}


def values_at(built, point, names):
    outputs = built.replace_rvs_by_values([built[name] for name in names])
    return pm.compile(built.value_vars, outputs, on_unused_input="ignore")(**point)


def moved(point, size=0.1):
    rng = np.random.default_rng(0)
    return {name: value + size * rng.normal(size=value.shape) for name, value in point.items()}


@pytest.mark.parametrize("law", LAWS)
def test_the_model_starts_at_the_fit_where_pymcs_optimiser_stays(law):
    each = model("TC", panel("TC", 60), **LAWS[law])
    built, fit = each.build(), each.fit(**QUICK | {"n_starts": None})
    name = "zeta" if law == "ald" else "zeta_mean"
    (start,) = values_at(built, built.initial_point(), [name])
    assert start == pytest.approx(fit.params[name].values, abs=0.05)
    found = pm.find_MAP(model=built, progressbar=False, maxeval=40)
    assert found[name] == pytest.approx(fit.params[name].values, abs=0.1)


@pytest.mark.parametrize("law", LAWS)
def test_swapped_covariates_give_the_likelihood_of_that_table(law):
    data = panel("TC", 30)
    other = data.assign(x=data["x"].to_numpy()[::-1])
    each, built = model("TC", other, **LAWS[law]), model("TC", data, **LAWS[law]).build()
    pm.set_data({"X": other[["x", "trt"]].to_numpy()}, model=built)
    names, point = list(each.fit(**QUICK).params), built.initial_point()
    expected = each.loglik(dict(zip(names, values_at(built, point, names), strict=True)))
    # The floor under the kernels follows each table.
    assert built.compile_logp(built["y"])(point) == pytest.approx(expected, abs=0.5)


def test_draws_of_ones_own_run_are_refused_for_another_response_or_quantile():
    data = panel("TC", 30)
    idata = pm.sample_prior_predictive(5, model=model("TC", data, errors="ald").build())
    assert "from the prior" in str(model("TC", data, errors="ald").posterior(idata).summary())
    with pytest.raises(ValueError, match=r"another model.*qtl"):
        model("TC", data, errors="ald", qtl=0.9).posterior(idata)
    with pytest.raises(ValueError, match=r"another model.*response"):
        model("TC", data, "I(2 * y) ~ x + trt", errors="ald").posterior(idata)


@pytest.mark.parametrize(("qtl", "level"), [(0.9, 0.9), ([0.1, 0.3, 0.7], 0.3)])
def test_a_prior_binds_the_reported_effect(qtl, level):
    each = model("TC", panel("TC", 40), **LAWS["flexible"], qtl=qtl)
    priors = {"trt": pm.HalfNormal.dist(0.005)}
    built = each.build(priors)
    assert built["beta"] in built.free_RVs
    idata = pm.sample_prior_predictive(
        40, model=built, var_names=[x.name for x in built.unobserved_RVs], random_seed=1
    )
    trt = each.posterior(idata, qtl=level).draws.sel(fixed_term="trt")
    assert trt["beta"].values == pytest.approx(idata.prior["beta"].values[..., 1], abs=1e-7)
    assert 0 < trt["beta"].min() < trt["beta"].max() < 0.02 < trt["beta_mean"].std()
    text = str(each.priors(priors))
    assert all(part in text for part in ("beta[trt]", "beta_mean[x]"))
    assert ("qtl=0.3, the level nearest the median" in text) == (level == 0.3)


@pytest.mark.parametrize("random", [{}, {"random_tc": "~1", "random_tv": "~1", "G": 2, "m": 2}])
def test_default_priors_stay_on_the_mean_and_the_gradient_follows_the_bound_effect(random):
    options = FLEXIBLE | {"qtl": 0.8} | random | ({"effects": "discrete"} if random else {})
    each = lq.LQMix("y ~ x + trt", panel(units=30), **KEYS, **options)
    own = {"trt": pm.Laplace.dist(1, 0.5), "beta_mean[x]": pm.Normal.dist(2, 3)}
    built = each.build(own | {"Intercept": pm.Normal.dist(0, 9)})
    point = moved(built.initial_point())
    if not random:
        beta, mean = values_at(built, point, ["beta", "beta_mean"])
        laws = stats.norm(0, 9), stats.norm(2, 3), stats.laplace(1, 0.5)
        expected = sum(
            law.logpdf(x) for law, x in zip(laws, (beta[0], mean[1], beta[2]), strict=True)
        )
        assert built.compile_logp(built["beta"], jacobian=False)(point) == pytest.approx(expected)
    way = moved({each.name: 0 * point[each.name] for each in built.value_vars}, 1)
    logp = built.compile_logp()
    ahead, behind = (logp({k: point[k] + h * way[k] for k in way}) for h in (1e-5, -1e-5))
    slope = built.compile_dlogp()(point) @ np.concatenate(list(way.values()), axis=None)
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-3)


def test_a_known_offset_is_the_same_as_taking_it_off_the_response():
    data = panel("TC", 40)
    known = 30 * np.sin(np.arange(len(data)))
    options = {"random_tc": "~1", "effects": "normal", "kernels": 2, **KEYS}
    plain = lq.LQMix("y ~ x", data, **options)
    shifted = lq.LQMix("y ~ x", data.assign(y=data["y"] + known), **options)
    expected = plain.posterior(plain.sample(**TINY))
    found = shifted.posterior(shifted.sample(offset=lambda: known, **TINY))
    for name, values in expected.params.items():
        assert found.params[name].values == pytest.approx(values.values, abs=1e-4)
    assert found.predict().to_numpy() - known == pytest.approx(expected.predict(), abs=1e-3)


def test_a_second_observed_variable_enters_the_log_likelihood():
    data, seen = panel("TC", 20), np.array([0.2, 0.5, -0.1])

    def offset():
        slope = pm.Normal("slope")
        pm.Normal("trial", slope, 0.3, observed=seen)
        return slope * data["z"].to_numpy()

    groups = groups_of(model("HOM", data).sample(offset=offset, adjust=False, **TINY))
    expected = stats.norm.logpdf(seen, groups["posterior"]["slope"].values[..., None], 0.3)
    assert groups["log_likelihood"]["trial"].values == pytest.approx(expected)


def test_a_binding_limit_on_rho_starts_inside_its_prior_and_calls_for_adjusting():
    rng, unit = np.random.default_rng(0), np.arange(30).repeat(8)
    data = {"id": unit, "t": np.tile(range(8), 30), "x": rng.normal(size=240)}
    data["y"] = rng.normal(size=(30, 8)).cumsum(axis=1).cumsum(axis=1).ravel()
    options = {"random_tc": "~1", "effects": "normal", "kernels": 1, "serial": True}
    each = lq.LQMix("y ~ x", data, **KEYS, **options, errors="flexible")
    with pytest.warns(lq.LQMixWarning, match="not adjusted.*Sample more"):
        idata = each.sample(**TINY)
    assert np.isfinite(idata.sample_stats["lp"]).all()
    assert "the limit on rho calls for it" in str(each.posterior(idata).summary())
