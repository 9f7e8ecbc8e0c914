import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import get_mode
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.bayes.ops.forward_backward import ForwardBackward
from tests.kernels.test_likelihood import FEATURES
from tests.panels import KEYS, KINDS, QUICK, model, panel, tiny_panel

ROWS = tiny_panel(np.random.default_rng(0)).query("t != 3")


def graphs(G, m, own_rows=False):
    """Return a vector of inputs, and a weighted log-likelihood by the kernel and by the graph."""
    n, vector = len(ROWS), pt.dvector()
    shapes = [(n, G, m), (4, G), (4, m), (n, m, m)] if own_rows else [(n, G, m), (G,), (m,), (m, m)]
    ends = np.cumsum([0, *map(np.prod, shapes)])
    emission, *latent = (
        vector[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False)
    )
    latent = dict(zip(("pi", "delta", "gamma"), latent, strict=True))
    values = [
        lq.bayes.marginal_logp(
            emission, unit=ROWS["id"], occasion=ROWS["t"], **latent, kernel=kernel
        )
        @ [1.0, -2, 0, 0.5]
        for kernel in (True, False)
    ]
    return vector, values, np.random.default_rng(1).uniform(0.1, 1, ends[-1])


@pytest.mark.parametrize(
    ("G", "m", "own_rows"),
    [*((1, m, False) for m in (1, 3, 4, 5)), (3, 1, False), (2, 2, False), (2, 2, True)],
)
def test_gradient_agrees_with_finite_differences_and_the_plain_graph(G, m, own_rows):
    vector, (kernel, plain), point = graphs(G, m, own_rows)
    value = pytensor.function([vector], kernel)
    both = pytensor.function([vector], [plain, pt.grad(kernel, vector), pt.grad(plain, vector)])(
        point
    )
    differences = [
        (value(point + step) - value(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))
    ]
    assert value(point) == pytest.approx(both[0], rel=1e-11)
    assert both[1] == pytest.approx(both[2], abs=1e-9)
    assert both[1] == pytest.approx(np.array(differences), abs=1e-6)


def test_second_derivative_falls_back_on_the_plain_graph():
    vector, (kernel, _), point = graphs(2, 2)
    direction, slope = np.cos(np.arange(len(point))), pt.grad(kernel, vector)
    at = pytensor.function([vector], slope)
    expected = (at(point + 1e-6 * direction) - at(point - 1e-6 * direction)) / 2e-6
    assert pt.grad(slope @ direction, vector).eval({vector: point}) == pytest.approx(
        expected, abs=1e-5
    )


def count_passes(function):
    return sum(isinstance(node.op, ForwardBackward) for node in function.maker.fgraph.apply_nodes)


def test_jax_rewrites_swap_the_kernel_for_the_plain_graph():
    vector, (kernel, _), point = graphs(2, 2)
    outputs = [kernel, pt.grad(kernel, vector)]
    rewritten = pytensor.function(
        [vector], outputs, mode=get_mode("FAST_COMPILE").including("lqmix_pm_plain_graph")
    )
    assert count_passes(rewritten) == 0
    assert rewritten(point)[1] == pytest.approx(outputs[1].eval({vector: point}))


def test_value_and_gradient_take_one_pass():
    built = model().build()
    mode = pytensor.compile.mode.Mode("py", get_mode("NUMBA").provided_optimizer)
    logp = built.logp()
    outputs = [logp, *pt.grad(logp, built.value_vars)]
    assert count_passes(pm.compile(built.value_vars, outputs, mode=mode)) == 1


def test_mismatched_sizes_are_refused():
    with pytest.raises(ValueError, match="disagree on their sizes"):
        lq.bayes.marginal_logp(np.zeros((2, 3, 1)), unit=[1, 1], pi=[0.5, 0.5]).eval()
    with pytest.raises(ValueError, match="whole number"):
        lq.bayes.marginal_logp(np.zeros((2, 1, 1)), unit=[1, 1], occasion=[0.5, 1])


def data_logp(each, params, **options):
    fixed = pm.do(
        each.build(**options), {name: variable.values for name, variable in params.items()}
    )
    return fixed.compile_logp(fixed.observed_RVs, mode="FAST_COMPILE")(fixed.initial_point())


@pytest.mark.parametrize("kind", KINDS)
def test_built_model_has_the_fits_loglik(kind):
    each = model(kind, tiny_panel(np.random.default_rng(0), units=12), "y ~ x", qtl=0.2)
    fit = each.fit(**QUICK)
    assert data_logp(each, fit.params) == pytest.approx(fit.loglik, abs=1e-8)
    dims = each.build().named_vars_to_dims
    assert all(tuple(dims.get(name, ())) == variable.dims for name, variable in fit.params.items())


@pytest.mark.parametrize("feature", [*FEATURES, "responses"])
def test_built_model_has_the_loglik_of_every_extension(feature):
    formula = ["y ~ x", "y2 ~ age"] if feature == "responses" else "y ~ x"
    options = FEATURES.get(feature, FEATURES["shared term"] | {"qtl": [0.2, 0.6]})
    each = lq.LQMix(
        formula,
        tiny_panel(np.random.default_rng(0), units=12),
        **KEYS,
        **options | {"errors": "ald"},
    )
    fit, built = each.fit(**QUICK, max_iter=5), each.build({"x": pm.Laplace.dist(0, 1)})
    assert data_logp(each, fit.params) == pytest.approx(fit.loglik, abs=1e-8)
    # And from the free variables, through every constraint and assembled block.
    names = list(fit.params)
    outputs = built.replace_rvs_by_values([built[name] for name in names])
    point = {
        name: value + np.sin(np.arange(value.size) + 1).reshape(value.shape)
        for name, value in built.initial_point().items()
    }
    *values, logp = built.compile_fn(
        [*outputs, built.observedlogp], inputs=built.value_vars, on_unused_input="ignore"
    )(point)
    assert logp == pytest.approx(each.loglik(dict(zip(names, values, strict=True))))


def test_random_draws_follow_the_distribution_in_the_rows_own_order():
    mu = np.array([[[0.0, 100.0]], [[1000, 1100]], [[0, 100]]])
    gamma = np.array([[0.9, 0.1], [0.4, 0.6]])
    y = lq.bayes.QuantileMixture.dist(
        mu,
        0.5,
        0.8,
        unit=["b", "a", "b"],
        occasion=[2, 0, 0],
        delta=[1.0, 0.0],
        gamma=gamma,
        size=3000,
    )
    draws = pm.draw(y, random_seed=0)
    assert (draws[:, 0] > 50).mean() == pytest.approx((gamma @ gamma)[0, 1], abs=0.025)
    assert stats.kstest(draws[:, 1], lq.ald.cdf, (1000, 0.5, 0.8)).pvalue > 0.001


def test_prior_and_posterior_predictive_sampling_work():
    data = panel(units=10)
    with model(data=data).build():
        prior = pm.sample_prior_predictive(20, random_seed=1)
        again = pm.sample_posterior_predictive(prior.prior, random_seed=1, progressbar=False)
    assert (
        prior.prior_predictive["y"].shape
        == again.posterior_predictive["y"].shape
        == (1, 20, len(data))
    )
    assert np.isfinite(again.posterior_predictive["y"]).all()
