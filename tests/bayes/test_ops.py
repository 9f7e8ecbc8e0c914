import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats

import lqmix_pm as lq
from lqmix_pm.bayes.builder import build_model
from lqmix_pm.bayes.laws.ald import LogDensity
from lqmix_pm.bayes.ops.class_quantiles import ClassQuantiles
from lqmix_pm.bayes.ops.constraints import ToAscending, ToSimplex
from lqmix_pm.bayes.ops.kernel_op import KernelOp
from lqmix_pm.bayes.priors.simplex import FlatDirichlet, Simplex
from tests.panels import KINDS, model, tiny_panel

CASES = {
    "simplex": (ToSimplex(), [(2, 3)]),
    "simplex of two": (ToSimplex(), [(1, 1)]),
    "ascending": (ToAscending(), [(4, 2)]),
    "one class": (ToAscending(), [(1, 2)]),
    "quantiles": (ClassQuantiles(), [(1, 2), (3, 1), (2, 2), (2, 5), (1, 5), (2, 5)]),
    "no components": (ClassQuantiles(), [(1, 1), (1, 0), (2, 1), (1, 4), (0, 4), (1, 4)]),
    "density": (LogDensity(), [(2, 3, 4), (1,), (4,), (1,)]),
}


def scalars(case):
    """Return a vector of all inputs, a value for it, and a sum of the outputs by each route."""
    (op, shapes), vector, rng = CASES[case], pt.dvector(), np.random.default_rng(0)
    ends = np.cumsum([0, *map(np.prod, shapes)])
    inputs = [vector[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False)]
    sums = [
        sum(
            (pt.sin(output) * pt.arange(1, output.size + 1).reshape(output.shape)).sum()
            for output in outputs
        )
        for outputs in (op(*inputs, return_list=True), op.plain(*inputs))
    ]
    low = 0.1 if case == "density" else -0.9
    return vector, rng.uniform(low, 0.9, ends[-1]), *sums


@pytest.mark.parametrize("case", CASES)
def test_op_agrees_with_its_plain_graph_and_finite_differences(case):
    vector, point, kernel, plain = scalars(case)
    value, slope = (pytensor.function([vector], each) for each in (kernel, pt.grad(kernel, vector)))
    differences = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    assert value(point) == pytest.approx(plain.eval({vector: point}), rel=1e-12)
    assert slope(point) == pytest.approx(np.array(differences), rel=1e-6, abs=1e-7)

    direction = np.cos(np.arange(len(point)))
    second = pt.grad(pt.grad(kernel, vector) @ direction, vector).eval({vector: point})
    expected = (slope(point + 1e-6 * direction) - slope(point - 1e-6 * direction)) / 2e-6
    assert second == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_transforms_hold_far_out():
    free = np.array([[800.0, -900.0], [-800.0, 0.0], [900.0, 1.0]])
    logits = np.c_[free, -free.sum(axis=1)]
    probability, log_jacobian = ToSimplex()(free)
    assert probability.eval() == pytest.approx(special.softmax(logits, axis=1))
    expected = np.log(3) + special.log_softmax(logits, axis=1).sum(axis=1)
    assert log_jacobian.eval() == pytest.approx(expected)

    leaf = pt.dmatrix()
    values, log_jacobian = ToAscending()(leaf)
    assert values.eval({leaf: free})[:, 0] == pytest.approx([800, 800, 1700])
    slope = pt.grad(values.sum() + log_jacobian[0], leaf).eval({leaf: free})
    assert slope[:, 0] == pytest.approx([3, 1, 1])


@pytest.mark.parametrize("shape", [(3,), (3, 3)])
def test_default_prior_on_probabilities_is_pymcs_dirichlet(shape):
    def density(family, **options):
        with pm.Model() as built:
            family("p", np.ones(shape), **options)
        free = np.sin(np.arange(np.prod(shape))).reshape(shape)[..., :-1]
        return [f({"p_simplex__": free}) for f in (built.compile_logp(), built.compile_dlogp())]

    ours, theirs = density(FlatDirichlet, default_transform=Simplex()), density(pm.Dirichlet)
    assert np.hstack(ours) == pytest.approx(np.hstack(theirs))
    rows = np.array([[0.2, 0.3, 0.5], [-0.1, 0.6, 0.5]])
    assert pm.logp(FlatDirichlet.dist(np.ones(3)), rows).eval() == pytest.approx(
        [stats.dirichlet.logpdf(rows[0], np.ones(3)), -np.inf]
    )


@pytest.mark.parametrize("wrong", [lambda p: 2 * p[0], lambda p: p.T[0], lambda p: p.T])
def test_only_the_transforms_own_rows_skip_the_check(wrong):
    with pm.Model() as built:
        rows = FlatDirichlet("p", np.ones((2, 2)), default_transform=Simplex())
        lq.bayes.QuantileMixture(
            "y", np.zeros((2, 2, 1)), 1, unit=[1, 2], pi=wrong(rows), observed=[0, 1.0]
        )
    assert built.compile_logp()({"p_simplex__": [[0.3], [0.9]]}) == -np.inf


def value_and_gradient(built, mode):
    logp = built.logp()
    return pm.compile(built.value_vars, [logp, *pt.grad(logp, built.value_vars)], mode=mode)


@pytest.mark.parametrize("kind", KINDS)
def test_model_is_the_same_with_constants_containers_and_plain_graphs(kind):
    prepared = model(kind, tiny_panel(np.random.default_rng(0)), "y ~ x", qtl=0.2)._prepared
    panel, layout = prepared.panel, prepared.layout
    frozen, swappable = (
        build_model(panel, layout, {}, frozen=each).model for each in (True, False)
    )
    point = {name: value + 0.3 for name, value in frozen.initial_point().items()}
    uncompiled = get_mode("FAST_COMPILE")
    plain = value_and_gradient(swappable, uncompiled.including("lqmix_pm_plain_graph"))
    assert not any(isinstance(node.op, KernelOp) for node in plain.maker.fgraph.apply_nodes)
    for built in (frozen, swappable):
        found = value_and_gradient(built, uncompiled)(**point)
        for ours, expected in zip(found, plain(**point), strict=True):
            assert ours == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_graph_that_nuts_compiles_stays_small():
    prepared = model()._prepared
    built = build_model(prepared.panel, prepared.layout, {}, frozen=True).model
    function = value_and_gradient(built, Mode("py", get_mode("NUMBA").provided_optimizer))
    assert len(function.maker.fgraph.apply_nodes) < 70


def test_numba_calls_the_kernel_on_any_layout_and_passes_on_its_errors():
    mu, y = pt.dtensor3(), pt.dvector()
    density = LogDensity()(mu.T, np.array([0.5]), y[::2], np.array([0.2]))
    function = pytensor.function([mu, y], density, mode="NUMBA")
    centres, values = np.sin(np.arange(24)).reshape(4, 3, 2), np.cos(np.arange(8))
    assert function(centres, values) == pytest.approx(
        lq.ald.logpdf(values[::2], centres.T, 0.5, 0.2)
    )
    with pytest.raises(ValueError, match="one value for each observation"):
        function(centres, values[:4])


def test_ops_take_a_batch_of_draws():
    one, batch = pt.dmatrix(), np.sin(np.arange(12)).reshape(3, 2, 2)
    probability = vectorize_graph(Simplex().backward(one), {one: pt.as_tensor(batch)})
    logits = np.concatenate([batch, -batch.sum(axis=-1, keepdims=True)], axis=-1)
    assert probability.eval() == pytest.approx(special.softmax(logits, axis=-1))
