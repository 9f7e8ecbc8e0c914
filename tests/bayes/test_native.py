"""The quick linker, against PyTensor's evaluation of the same graphs in Python."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.op import Op
from pytensor.raise_op import assert_op

import lqmix_pm as lq
from lqmix_pm.bayes.native import nuts, scalars
from lqmix_pm.bayes.native.functions import Functions
from lqmix_pm.bayes.sampling.keywords import with_defaults
from tests.allocations import nothing_leaks
from tests.bayes.test_flexible import CASES, incomplete
from tests.panels import KEYS, model


def evaluate(functions, point):
    """Return the status, the log density, its gradient and the stored values."""
    x = np.concatenate(list(point.values()), axis=None)
    stored = np.empty(sum(int(np.prod(shape)) for shape in functions.shapes.values()))
    pointers = map(np.ctypeslib.as_ctypes, (x, stored))
    with nothing_leaks():
        functions.expand.ctypes(len(x), len(stored), *pointers, None)
        return *functions.evaluate(x), stored


def assert_agrees(built):
    rng, names = np.random.default_rng(0), [each.name for each in built.unobserved_RVs]
    point = {k: v + 0.1 * rng.normal(size=v.shape) for k, v in built.initial_point().items()}
    status, *found = evaluate(Functions(built, point, names), point)
    outputs = [built.logp(), built.dlogp(), *built.replace_rvs_by_values(built.unobserved_RVs)]
    height, slope, *stored = pm.compile(built.value_vars, outputs)(**point)
    assert status == 0
    for ours, theirs in zip(found, (height, slope, np.concatenate(stored, None)), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


def test_ald_with_priors_and_an_offset_of_ones_own(data):
    def offset():
        effects = pm.ZeroSumNormal("site", pm.HalfStudentT("spread", nu=3), shape=4)
        return effects[pm.Data("which", data["id"].to_numpy() % 4)]

    priors = {"x": pm.Laplace.dist(0, 2), "trt": pm.Uniform.dist(-3, 3)}
    priors["gamma"] = pm.Dirichlet.dist([[8, 2], [2, 8]])
    assert_agrees(model(data=data, random_tc="~1 + z").build(priors, offset=offset))


@pytest.mark.parametrize("case", ["intervals", "normal effects", "drop-out"])
@pytest.mark.slow
def test_flexible_errors_with_each_extension(case):
    data = incomplete().assign(w=lambda rows: 1 + rows["id"] % 3)
    each = lq.LQMix("y ~ x + trt", data, **KEYS, **CASES[case], weights="w")
    assert_agrees(each.build(offset=lambda: pm.Normal("mine") * data["z"].to_numpy()))


def test_every_scalar_operation_and_way_of_moving_entries():
    with pm.Model() as built:
        x, grid = pm.Normal("x", [0.3, -0.6, 0.5]), pm.Normal("grid", shape=(2, 3))
        size, turned = abs(x), x[::-1]
        values = [
            pt.exp(x), pt.expm1(x), pt.log(size), pt.log1p(x), pt.sqrt(size), pt.tanh(x), 1 / x,
            pt.arctanh(x), pt.sigmoid(x), pt.softplus(2000 * x), size**turned, x**2, pt.sign(x),
            -x, x / turned, x - turned, pt.maximum(x, turned), pt.minimum(x, turned),
            x < turned, x <= turned, x > turned, x >= turned, pt.eq(x, turned), pt.neq(x, turned),
            pt.switch((x > 0) & ~(turned > 0.45) | (x < -0.5), x, -np.inf), grid.max(axis=0),
            (grid > 0).all(axis=1), (grid > 0).sum(), grid.prod(axis=1), grid @ x, grid.T @ grid,
            pt.isnan(pt.log(x)), pt.isinf(1 / (x - turned)),
            x @ turned, x[[2, 0, 2]], x[[2, 2]].inc(grid[:, 0]), grid[1, 1:].set(np.nan),
            pt.concatenate([grid, x[None]]).T.ravel(), pt.stack([x[0], 2.0]), pt.tile(x, (2, 1)),
        ]  # fmt: skip
        for k, value in enumerate(values):
            pm.Deterministic(f"value_{k}", value)
    point = built.initial_point() | {"grid": np.array([[0.4, -1.0, 2.0], [1.5, 0.2, 0.7]])}
    names = [each.name for each in built.deterministics]
    expected = pm.compile(built.value_vars, built.replace_rvs_by_values(values))(**point)
    found = evaluate(Functions(built, point, names), point)[3]
    assert found == pytest.approx(np.concatenate(expected, axis=None), rel=1e-12, nan_ok=True)
    assert scalars.emitter(pt.bitwise_and.scalar_op, ["int64"] * 2, "int64") is None


class Cube(Op):
    """It has no compiled form."""

    itypes, otypes = [pt.dvector], [pt.dvector]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] ** 3


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_large_nodes_and_python_ops_are_called():
    with pm.Model() as built:
        x = pm.Normal("x", np.linspace(0, 1, 200))
        pm.Deterministic("cubes", Cube()(pt.split(x, [150, 50], n_splits=2)[1]))
    assert_agrees(built)


def test_an_error_or_an_impossible_point_is_a_divergence():
    with pm.Model() as built:
        x = pm.Normal("x", shape=2)
        pm.Normal("y", pt.switch(x[1] < 5, 0.0, np.nan), x[1], observed=1.0)
        pm.Potential("checked", pt.exp(assert_op(x[0], x[0] < 1)))
    functions = Functions(built, built.initial_point(), ["x"])
    points = [0.0, 1.0], [2.0, 1.0], [0.0, -1.0], [0.0, 6.0], [0.5, 2.0]
    statuses = [evaluate(functions, {"x": np.array(each)})[0] for each in points]
    assert np.sign(statuses).tolist() == [0, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("given", "is_ours"),
    [
        ({"target_accept": 0.99, "max_treedepth": 5, "cores": 1, "var_names": ["x"]}, True),
        ({"initvals": {"x": 1.0}}, False),
        ({"nuts_sampler": "pymc"}, False),
        ({"nuts_sampler_kwargs": {"backend": "jax"}}, False),
    ],
)
def test_keywords_that_only_pymc_knows_go_to_it(given, is_ours):
    with pm.Model() as built:
        pm.Normal("x")
    assert nuts.can_sample(built, with_defaults(given, built, [], False)) == is_ours
