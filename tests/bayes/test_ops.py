import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import get_mode
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats

import lqmix_pm as lq
from lqmix_pm.bayes.ops.forward_backward import ForwardBackward
from lqmix_pm.bayes.priors.simplex import FlatDirichlet, Simplex
from lqmix_pm.bayes.sampling.transforms import Standard
from tests.bayes.models import built_near_the_fit
from tests.panels import KINDS, model, tiny_panel


def test_ordering_transform_holds_far_out():
    free, leaf = np.array([[800.0, -900.0], [-800.0, 0.0], [900.0, 1.0]]), pt.dmatrix()
    transform = Standard(np.ones((3, 2)), ordered=True)
    values = transform.backward(leaf)
    assert values.eval({leaf: free})[:, 0] == pytest.approx([800, 800, 1700])
    slope = pt.grad(values.sum() + transform.log_jac_det(leaf), leaf).eval({leaf: free})
    assert slope[:, 0] == pytest.approx([3, 1, 1])


@pytest.mark.parametrize("shape", [(3,), (3, 3)])
def test_default_prior_on_probabilities_is_pymcs_dirichlet(shape):
    def density(family, **options):
        with pm.Model() as built:
            family("p", np.ones(shape), **options)
        free = np.sin(np.arange(np.prod(shape))).reshape(shape)[..., :-1]
        return [f({"p_simplex__": free}) for f in (built.compile_logp(), built.compile_dlogp())]

    ours, theirs = density(FlatDirichlet, default_transform=Simplex(3)), density(pm.Dirichlet)
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs))
    rows = np.array([[0.2, 0.3, 0.5], [-0.1, 0.6, 0.5]])
    assert pm.logp(FlatDirichlet.dist(np.ones(3)), rows).eval() == pytest.approx(
        [stats.dirichlet.logpdf(rows[0], np.ones(3)), -np.inf]
    )


@pytest.mark.parametrize("wrong", [lambda p: 2 * p[0], lambda p: p.T[0], lambda p: p.T])
def test_only_the_transforms_own_rows_skip_the_check(wrong):
    with pm.Model() as built:
        rows = FlatDirichlet("p", np.ones((2, 2)), default_transform=Simplex(2))
        lq.bayes.QuantileMixture(
            "y", np.zeros((2, 2, 1)), 1, unit=[1, 2], pi=wrong(rows), observed=[0, 1.0]
        )
    assert built.compile_logp()({"p_simplex__": [[0.3], [0.9]]}) == -np.inf


def value_and_gradient(built, mode):
    logp = built.logp()
    return pm.compile(built.value_vars, [logp, *pt.grad(logp, built.value_vars)], mode=mode)


@pytest.mark.parametrize("kind", KINDS)
def test_model_is_the_same_with_constants_containers_and_plain_graphs(kind):
    each = model(kind, tiny_panel(np.random.default_rng(0), units=12), "y ~ x", qtl=0.2)
    frozen, swappable = (built_near_the_fit(each, frozen=flag).model for flag in (True, False))
    point = {name: value + 0.3 for name, value in frozen.initial_point().items()}
    uncompiled = get_mode("FAST_COMPILE")
    plain = value_and_gradient(swappable, uncompiled.including("lqmix_pm_plain_graph"))
    assert not any(isinstance(node.op, ForwardBackward) for node in plain.maker.fgraph.apply_nodes)
    for built in (frozen, swappable):
        found = value_and_gradient(built, uncompiled)(**point)
        for ours, expected in zip(found, plain(**point), strict=True):
            assert ours == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.compiled
def test_numba_calls_the_kernel_on_any_layout_and_passes_on_its_errors():
    emission, pi = pt.dtensor3(), pt.dvector()
    logp = lq.bayes.marginal_logp(emission, unit=[1, 1, 2, 2], pi=pi)
    function = pytensor.function([emission, pi], logp, mode="NUMBA")
    values = np.sin(np.arange(16)).reshape(8, 2, 1)[::2]
    by_unit = values.reshape(2, 2, 2).sum(axis=1)
    assert function(values, [0.3, 0.7]) == pytest.approx(np.log(np.exp(by_unit) @ [0.3, 0.7]))
    with pytest.raises(ValueError, match="disagree on their sizes"):
        function(values, [0.2, 0.3, 0.5])


def test_the_simplex_transform_takes_a_batch_of_draws():
    one, batch = pt.dmatrix(), np.sin(np.arange(12)).reshape(3, 2, 2)
    probability = vectorize_graph(Simplex(3).backward(one), {one: pt.as_tensor(batch)})
    logits = np.concatenate([batch, -batch.sum(axis=-1, keepdims=True)], axis=-1)
    assert probability.eval() == pytest.approx(special.softmax(logits, axis=-1))
