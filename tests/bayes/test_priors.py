import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.bayes.laws import graph_of
from lqmix_pm.bayes.sampling.transforms import Standard
from lqmix_pm.stack import inference_data
from tests.panels import QUICK, model, panel

FLAT = {name: pm.Flat.dist() for name in ("beta", "zeta", "alpha")} | {"sigma": pm.HalfFlat.dist()}
ONE = QUICK | {"n_starts": 1}


def prior_sd(each, name, priors=None):
    return pm.draw(each.build(priors)[name], 400, random_seed=0).std(axis=0)


def test_default_priors_follow_the_datas_scale_and_print(data):
    rescaled = model(data=data.assign(y=data["y"] * 100, x=data["x"] * 10))
    assert prior_sd(rescaled, "beta") == pytest.approx(
        prior_sd(model(data=data), "beta") * [10, 100]
    )
    text = str(model(data=data).priors({"trt": pm.Laplace.dist(0, 3)}))
    assert f"Normal(0, {2.5 * data['y'].std(ddof=0) / data['x'].std(ddof=0):.4g})" in text
    assert "yours: Laplace(0, 3)" in text


@pytest.mark.parametrize(
    "priors",
    [
        {"x:trt": pm.Normal.dist(0, 1e-3)},
        {"beta[trt:x]": pm.Normal.dist(0, 1e-3), "beta": pm.Normal.dist(0, 5)},
        {"beta": {"x:trt": pm.Uniform.dist(0, 1e-3)}},
        {"beta": pm.MvNormal.dist(np.zeros(3), np.diag([9, 9, 1e-6]))},
        {"x:trt": lambda shape: pm.Normal.dist(0, pm.HalfNormal("tau", 1e-3))},
        {"beta": lambda shape: pm.Normal("raw", shape=shape) * [5, 5, 1e-3]},
    ],
)
def test_prior_reaches_its_term_and_no_other(data, priors):
    each = model(data=data, formula="y ~ x * trt")
    assert (prior_sd(each, "beta", priors) < 0.01).tolist() == [False, False, True]
    built = each.build(priors)
    assert np.isfinite(built.compile_dlogp()(built.initial_point())).all()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"betta": pm.Normal.dist()}, r"Did you mean 'beta'.*'gamma', 'sigma', 'beta\[x\]'"),
        ({"beta": pm.Normal.dist(np.zeros(5))}, "does not broadcast"),
        ({"pi": pm.Beta.dist(1, 1)}, "Dirichlet"),
        ({"beta": 3.0}, "must be a distribution"),
    ],
)
def test_bad_prior_is_named(priors, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model().build(priors)


@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_ordering_transform_inverts_and_has_the_right_jacobian(shape):
    rng, vector = np.random.default_rng(0), pt.dvector()
    transform = Standard(np.broadcast_to(rng.uniform(1, 2, shape[1:]), shape), ordered=True)
    free, at = vector.reshape(shape), {vector: rng.normal(size=np.prod(shape))}
    value = transform.backward(free)
    assert (np.diff(value.eval(at).reshape(3, -1)[:, 0]) > 0).all()
    assert transform.forward(value).eval(at).ravel() == pytest.approx(at[vector])
    jacobian = pt.stack([pt.grad(value.ravel()[k], vector) for k in range(np.prod(shape))]).eval(at)
    assert transform.log_jac_det(free).eval(at) == pytest.approx(np.linalg.slogdet(jacobian)[1])


@pytest.mark.compiled
@pytest.mark.slow
def test_map_with_flat_priors_is_the_maximum_likelihood_fit_with_its_bootstrap(data):
    fit, flat = (model(data=data).fit(seed=1, R=60, priors=priors) for priors in (None, FLAT))
    xr.testing.assert_allclose(flat.params, fit.params, atol=1e-3)
    assert flat.loglik == pytest.approx(fit.loglik, abs=1e-4)
    xr.testing.assert_allclose(flat.se, fit.se, rtol=0.1)
    # The climb finds the maximum also where EM has not.
    assert (flat.starts.query("origin == 'random'")["loglik"] > fit.loglik - 1e-2).any()


def test_tight_prior_gives_the_fit_with_that_coefficient_held():
    data = panel("TC", 60)
    held = model("TC", data.assign(y=data["y"] - 0.7 * data["trt"]), "y ~ x").fit(**QUICK)
    priors = {
        "beta": pm.Flat.dist(),
        "zeta": pm.Flat.dist(),
        "sigma": pm.HalfFlat.dist(),
        "trt": pm.Normal.dist(0.7, 1e-4),
    }
    tight = model("TC", data).fit(**ONE, priors=priors)
    assert tight.params["beta"].values == pytest.approx([held.params["beta"].item(), 0.7], abs=1e-3)
    assert tight.loglik == pytest.approx(held.loglik, abs=1e-2)
    assert "Maximum a posteriori" in str(tight.summary())


def test_collapsing_hyperparameter_is_reported():
    priors = {"z": lambda shape: pm.Normal.dist(0, pm.HalfNormal("tau", 0.01))}
    with pytest.warns(lq.LQMixWarning, match="drives tau to the edge"):
        model("TC", formula="y ~ x + z").fit(**ONE, priors=priors)


@pytest.mark.parametrize(
    "priors", [{"trt": pm.HalfNormal.dist(1)}, {"beta": pm.Dirichlet.dist([1.0, 1.0])}]
)
def test_start_stays_inside_a_prior_that_rules_out_the_maximum(priors):
    each = model("TC", panel("TC", 40))
    assert each.fit(**QUICK).params["beta"].sel(fixed_term="trt") < 0
    built = each.build(priors)
    assert np.isfinite(built.compile_logp()(built.initial_point()))


@pytest.mark.parametrize("priors", [{}, {"zeta": pm.Laplace.dist(1, 2)}])
def test_centred_components_need_no_helper_variable(priors):
    each = model(data=panel(units=20), random_tc="~1", random_tv="~1")
    built, rng = each.build(priors), np.random.default_rng(0)
    assert {x.name for x in built.unobserved_RVs} == set(each.fit(**ONE).params)

    # The prior stays on the values before centring, which the sampler's point holds.
    value = built.rvs_to_values[built["zeta"]]
    point = {k: v + rng.normal(size=v.shape) for k, v in built.initial_point().items()}
    raw = built.rvs_to_transforms[built["zeta"]].own.plan.parts[0].transform.backward(value)
    outputs = [raw, *built.replace_rvs_by_values([built["zeta"], built["pi"]])]
    outputs.append(built.logp(built["zeta"], jacobian=False))
    raw, zeta, pi, height = pm.compile(built.value_vars, outputs, on_unused_input="ignore")(**point)
    prior = stats.laplace(1, 2) if priors else stats.norm(0, default_sd(each, "zeta"))
    assert zeta == pytest.approx(raw - pi @ raw)
    assert height == pytest.approx(prior.logpdf(raw).sum())
    if not priors:  # a draw alone has the density of the gap between two normal values
        near, far = (pm.logp(built["zeta"], k * zeta, warn_rvs=False).eval() for k in (1, 9))
        gaps = stats.norm(0, np.sqrt(2) * prior.std()).logpdf(np.ptp(zeta) * np.array([1, 9]))
        assert near - far == pytest.approx(gaps[0] - gaps[1])

    with built:
        drawn = pm.sample_prior_predictive(5, random_seed=1).prior
        assert (drawn["pi"] * drawn["zeta"]).sum("component").values == pytest.approx(0)
        calm = inference_data({"posterior": two_levels(drawn)}, {})
        y = pm.sample_posterior_predictive(calm, progressbar=False).posterior_predictive["y"]
    assert abs(y).values == pytest.approx(100, abs=0.01)


def default_sd(each, name):
    return graph_of(each._prepared.panel, each._prepared.layout).tables()[name].terms[0].sd


def two_levels(drawn):
    """Return draws under which every response is 100 or -100."""
    flat = {name: 0 * drawn[name] for name in ("beta", "alpha", "zeta", "sigma", "pi")}
    flat["zeta"] += np.array([[-100], [100]])
    flat["sigma"] += 1e-6
    flat["pi"] += 0.5
    return xr.Dataset(flat | {name: drawn[name] for name in ("delta", "gamma")})
