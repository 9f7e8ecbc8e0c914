"""Normal effects, intervals and drop-out, against enumeration, grids and finite differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqmix_pm as lq
from lqmix_pm.estimation.integration import unit_logliks
from lqmix_pm.results.readers import estimate_of
from simulations.tails import FORMULA
from tests.extensions.conftest import NORMAL, QUIET, continuous
from tests.extensions.oracle import random_params, unit_loglik, units_of
from tests.panels import KEYS, gradient_and_differences, tiny_panel

BOTH = {"random_tc": "~1", "G": 2, "effects": "discrete", "random_tv": "~z", "m": 2}
MODELS = {
    "censored by row": BOTH | {"censored": ("floor", 0.8)},
    "rounded": {
        "random_tc": "~1 + z",
        "G": 2,
        "effects": "discrete",
        "rounded": 0.5,
        "censored": (-1, None),
    },
    "drop-out": BOTH | {"dropout": "~age", "errors": "flexible"},
    "drop-out under the ALD": BOTH | {"dropout": "~age", "errors": "ald"},
    "serial, states": BOTH | {"serial": True},
    "serial, states, censored": BOTH | {"serial": True, "censored": (-0.5, None)},
    "serial, rounded": {
        "random_tc": "~1",
        "G": 2,
        "effects": "discrete",
        "serial": True,
        "rounded": 1,
    },
    "normal remainder": BOTH | {"effects": "mixture", "dropout": "~1"},
    "normal remainder, serial": {"random_tc": "~1", "G": 3, "effects": "mixture", "serial": True},
    "normal": NORMAL | {"serial": False},
    "normal, states, drop-out": NORMAL | {"random_tv": "~1", "m": 2, "dropout": "~1"},
    "two normal, censored": NORMAL
    | {"random_tc": "~1 + z", "censored": (None, 0.8), "dropout": "~1"},
}


def tiny(rng, options, units=5):
    """Return rows that say for the oracle in which interval they lie, and what came next."""
    data = tiny_panel(rng, units, occasions=4).assign(floor=lambda rows: -0.5 + rows["x"] / 5)
    data = data.query("id != 'u1' or t < 3").copy()
    step, (lower, upper) = options.get("rounded", 0), options.get("censored", (None, None))
    data["y"] = (data["y"] / step).round() * step if step else data["y"]
    lower = data.get(lower, -np.inf if lower is None else lower)
    upper = np.inf if upper is None else upper
    held = data["y"].clip(lower, upper)
    data["low"] = (held - step / 2).mask(data["y"] <= lower, -np.inf)
    data["high"] = (held + step / 2).mask(data["y"] >= upper, np.inf)
    last = data["t"].where(data["y"].notna()).groupby(data["id"]).transform("max")
    return data.assign(y=held, leaves=np.where(data["t"] == 3, None, data["t"] == last))


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_loglik_matches_enumeration(name, seed):
    rng, options = np.random.default_rng(seed), KEYS | MODELS[name]
    data = tiny(rng, options)
    model = lq.LQMix("y ~ x + z", data, **options)
    params, prepared = random_params(model, rng), model._prepared
    tuning, size = getattr(prepared.law, "tuning", None), 121 if "two" in name else 801
    theirs = [unit_loglik(params, rows, tuning, size) for rows in units_of(data)]
    ours = unit_logliks(prepared.panel, prepared.read(params, "params"))[0]
    # Beside intervals, the copula takes an exact score as an interval of width 0.002.
    accuracy = 1e-4 if options.get("serial") and options.keys() & {"censored", "rounded"} else 1e-8
    assert ours == pytest.approx(theirs, abs=1e-3 if "normal" in name else accuracy)
    assert model.loglik(params) == pytest.approx(ours.sum())


@pytest.mark.parametrize("errors", ["skewed", "bimodal", "t3"])
def test_units_of_3_and_of_500_observations_match_a_dense_grid(errors):
    long = continuous(1, 500, errors, seed=1).assign(id=-1)
    data = pd.concat([long, continuous(200, 3, errors)])
    result = estimate_of(lq.lqmix("y ~ x", data, **NORMAL, **QUIET, serial=False))
    params, tuning = result.layout.dataset(result.values), result.layout.law.tuning
    theirs = [unit_loglik(params, rows, tuning, 1401) for rows in units_of(data.query("id < 25"))]
    assert unit_logliks(result.panel, result.params)[0][:26] == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        *(options for name, options in MODELS.items() if "ALD" not in name),
        NORMAL | {"random_tc": "~1 + x + z", "serial": True, "weights": "w", "dropout": "~z"},
        NORMAL | {"formula": ["y ~ x", "y2 ~ z"], "rounded": [0.5, None], "serial": True},
        BOTH | {"effects": "mixture", "random_tc": "~1 + x", "membership": "~age", "serial": True},
        BOTH | {"serial": True, "transition": "~x", "initial": "~age", "dropout": "~1"},
    ],
)
def test_gradient_matches_finite_differences(options):
    rng, options = np.random.default_rng(3), KEYS | {"formula": "y ~ x + z"} | options
    model = lq.LQMix(data=tiny(rng, {}, 9), **options)
    problem, params = model._prepared.problem, random_params(model, rng)
    params["kernel_sd"][..., 0] /= 4  # behind the barrier
    like = problem.scaling.to_standard(model._prepared.read(params, "params"))
    gradient, slopes = gradient_and_differences(problem, like)
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_units_of_measurement_and_row_order_change_nothing():
    data = continuous(80).query("id % 3 > 0 or t < 3").assign(y=lambda rows: rows["y"].clip(-1))
    options = NORMAL | QUIET | {"random_tc": "~1 + x", "dropout": "~1", "kernels": 1}
    fit = lq.lqmix(FORMULA, data, **options, censored=(-1, None))
    other = data.assign(y=100 * data["y"] + 7, x=data["x"] / 10)[::-1]
    moved = lq.lqmix(FORMULA, other, **options, censored=(-93, None))
    for name, factor in (("zeta_sd", [100, 1000]), ("zeta_corr", 1)):
        assert moved.params[name].values == pytest.approx(
            fit.params[name].values * factor, rel=1e-3
        )
    slopes = fit.params["dropout"].values[1:] / [100, 1000, 100]
    assert moved.params["dropout"].values[1:] == pytest.approx(slopes, rel=1e-3)
    assert moved.loglik == pytest.approx(
        fit.loglik - (data["y"] > -1).sum() * np.log(100), abs=1e-3
    )
