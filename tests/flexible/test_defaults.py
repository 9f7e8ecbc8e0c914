"""Which law and which effects a call gets, and what an argument of the ALD is told."""

import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.data.specification import specify
from tests.flexible.small import COMPONENTS, QUIET, levels
from tests.panels import KEYS

TC, TV = {"random_tc": "~1", "G": 2}, {"random_tv": "~1", "m": 2}
OF_THE_ALD = {"beta": [1.0], "zeta": [[0.0], [4.0]], "pi": [0.5, 0.5], "sigma": 0.4}


@pytest.mark.parametrize(
    ("options", "errors", "effects"),
    [
        ({}, "ald", "discrete"),
        ({"rounded": False}, "ald", "discrete"),
        (TC, "flexible", "mixture"),
        (TC | {"G": 1}, "flexible", "mixture"),
        (TC | TV, "flexible", "mixture"),
        (TV, "flexible", "discrete"),
        (TC | {"effects": "discrete"}, "flexible", "discrete"),
        ({"random_tc": "~1", "effects": "normal"}, "flexible", "normal"),
        (TC | {"errors": "ald"}, "ald", "discrete"),
    ],
)
def test_only_plain_regression_has_the_ald_by_default(options, errors, effects):
    spec = specify("y ~ x", **KEYS, **options)
    assert (spec.errors, spec.effects) == (errors, effects)


def test_values_of_the_ald_say_how_to_ask_for_it():
    model = lq.LQMix("y ~ x", levels(4), **COMPONENTS)
    for call in (
        lambda: model.loglik(OF_THE_ALD),
        lambda: model.fit(init=OF_THE_ALD),
        lambda: lq.search_lqmix("y ~ x", levels(4), **COMPONENTS, init=OF_THE_ALD),
        lambda: lq.simulate("y ~ x", levels(4), OF_THE_ALD, **COMPONENTS, errors="flexible"),
    ):
        with pytest.raises(ValueError, match='add errors="ald"'):
            call()


def test_a_prior_on_sigma_says_how_to_ask_for_the_ald():
    import pymc as pm

    with pytest.raises(ValueError, match='add errors="ald"'):
        lq.LQMix("y ~ x", levels(4), **COMPONENTS).priors({"sigma": pm.HalfNormal.dist(1)})


def test_only_an_ald_mixture_states_its_risk():
    mixture = lq.lqmix("y ~ x", levels(4), **COMPONENTS, errors="ald", **QUIET)
    assert "tail effects are biased and intervals too short" in str(mixture.summary())
    assert "biased" not in str(lq.lqr("y ~ x", levels(4), se=False).summary())


FLEXIBLE = {"beta_mean": [1.0], "kernel_sd": 1.0}
CLASSES = {"zeta_mean": [[0.0], [4.0]], "pi": [0.5, 0.5], "component_spread": [1, 1]}


@pytest.mark.parametrize(
    ("params", "implied"),
    [
        (OF_THE_ALD, {"errors": "ald"}),
        (FLEXIBLE | CLASSES, {"errors": "flexible", "effects": "discrete"}),
        (FLEXIBLE | CLASSES | {"zeta_sd": [2.0]}, {"errors": "flexible", "effects": "mixture"}),
        (FLEXIBLE | {"beta_mean": [0, 1], "zeta_sd": [2.0]}, {"effects": "normal"}),
    ],
)
def test_simulate_reads_the_law_and_the_effects_from_the_values(params, implied):
    model = KEYS | {"random_tc": "~1", "seed": 1, "latent": True}
    model |= {} if "sigma" in params else {"sigma": "~1"}
    drawn = lq.simulate("y ~ x", levels(), params, **model)
    pd.testing.assert_frame_equal(drawn, lq.simulate("y ~ x", levels(), params, **model, **implied))
    assert ("effect[Intercept]" in drawn) == ("zeta_sd" in params)
    assert ("component" in drawn) == ("pi" in params)
