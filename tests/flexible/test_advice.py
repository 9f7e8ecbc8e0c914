"""A forced or missing setting fails its row, and the advice names the change that mends it."""

import re

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.data.panel import read_panel
from lqmix_pm.data.specification import specify
from lqmix_pm.model.laws.registry import law_for_fitting
from lqmix_pm.results.checks.changes import Changes
from lqmix_pm.results.checks.simulated import simulated_panel
from lqmix_pm.results.checks.verdict import by_response

UNITS = {"formula": "y ~ x + t", "group": "id", "time": "t", "random_tc": "~1"}
NORMAL = UNITS | {"effects": "normal"}


def panel(units=150, visits=6, level_sd=1.0, rho=0.0):
    """Return y = level + x + 0.2 t + error, with a spare normal draw `u` for each unit."""
    rng, shape = np.random.default_rng(0), (units, visits)
    unit, t = np.indices(shape)
    x, error = rng.normal(size=(2, *shape))
    for visit in range(1, visits):
        error[:, visit] = rho * error[:, visit - 1] + np.sqrt(1 - rho**2) * error[:, visit]
    level, u = rng.normal(size=(2, units))[:, unit]
    columns = {"id": unit, "t": t, "x": x, "u": u, "y": level_sd * level + x + 0.2 * t + error}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def fit(data, arguments):
    settings = {"qtl": 0.9, "se": False, "seed": 1, "n_starts": 2, "progressbar": False}
    return lq.lqmix(data=data, **settings | arguments)


def as_arguments(change):
    return eval(f"dict({change})")


def followed(data, arguments):
    """Return the first row that fails at each step and its change, until none is advised."""
    steps = []
    while len(steps) < 8:
        table = fit(data, arguments).check()
        failed = table[~table["passed"].fillna(True)]
        if failed.empty:
            return steps
        change = re.search(r"Fit again with (.*)\.$", failed["advice"].iloc[0])
        steps.append((failed.index[0], change and change[1]))
        if change is None:
            assert failed["advice"].str.contains("No change of arguments").all()
            return steps
        assert not as_arguments(change[1]).items() <= arguments.items()
        arguments = arguments | as_arguments(change[1])
    raise AssertionError(f"The advice does not end: {steps}")


@pytest.mark.parametrize("serial", [False, None])
def test_components_alone_on_a_continuum_lead_to_a_remainder(serial):
    forced = UNITS | {"G": 2, "effects": "discrete", "serial": serial}
    assert followed(panel(level_sd=3), forced) == [("levels", 'effects="mixture"')]


def test_states_that_stand_in_for_levels_lead_to_a_normal_one():
    states = UNITS | {"random_tc": None, "random_tv": "~1", "m": 2}
    advice = fit(panel(level_sd=4), states).check().loc["levels", "advice"]
    assert advice.endswith('random_tc="~1", effects="normal".')


def test_distant_groups_under_normal_effects_lead_to_components():
    data = panel(level_sd=0.5)
    data["y"] += 6 * (data["u"] > 0.3)
    assert followed(data, NORMAL) == [("levels", 'effects="mixture", G=3')]


def test_forced_independence_leads_to_serial_errors():
    steps = followed(panel(rho=0.5), NORMAL | {"serial": False})
    assert [change for _, change in steps] == ["serial=True"]


@pytest.mark.parametrize("name", ["t", "x"])
def test_slopes_that_differ_lead_to_a_random_slope(name):
    data = panel()
    data["y"] += data["u"] * data[name]
    assert followed(data, NORMAL) == [("slopes", f'random_tc="~1 + {name}"')]


def test_levels_that_go_with_a_covariate_lead_to_within():
    data = panel(300)
    data = data.assign(x=data["x"] + data["u"], y=data["y"] + 3 * data["u"])
    assert followed(data, NORMAL) == [("balance", "within=True")]


def test_treatment_that_pulls_units_apart_fails_population_and_leads_to_a_random_term():
    data = panel(400, 4, level_sd=0.5)
    data["trt"] = data["id"] % 2
    data["y"] += 1.5 * data["trt"] * data["u"]
    arguments = NORMAL | {"formula": "y ~ x + t + trt"}
    row = fit(data, arguments).check().loc["population"]
    assert row["advice"].endswith('random_tc="~1 + trt".')
    assert followed(data, arguments | {"random_tc": "~1 + trt"}) == []


def test_piles_at_both_ends_lead_to_both_limits():
    data = panel()
    with pytest.warns(lq.LQMixWarning):
        steps = followed(data.assign(y=data["y"].clip(-1, 2.5)), NORMAL | {"qtl": 0.5})
    assert steps == [("ties", "censored=(-1, 2.5)")]


@pytest.mark.parametrize("recording", [{}, {"censored": (0, None)}])
def test_sound_serial_errors_pass_when_rounded_or_censored(recording):
    data = panel(200, rho=0.4)
    data["y"] = data["y"].clip(lower=0) if recording else data["y"].round()
    assert followed(data, NORMAL | recording) == []


def test_simulated_panels_are_rounded_and_censored_as_the_real_one():
    data = panel()
    result = fit(data.assign(y=data["y"].round().clip(lower=-1)), NORMAL | {"censored": (-1, None)})
    real, params = result._estimate.world("be checked")
    drawn = simulated_panel(real, params, np.random.default_rng(0))
    for each in (real, drawn):
        y, (below, above), is_low = each.data.y, each.extras.interval, each.censored[0]
        assert is_low.mean() == pytest.approx(np.mean(data["y"] < -0.5), abs=0.06)
        assert (y[is_low] == -0.5).all() and (above[is_low] == 0).all()
        assert y[~is_low] == pytest.approx(y[~is_low].round())
        assert (below[~is_low] == -0.5).all() and (above[~is_low] == 0.5).all()


@pytest.mark.parametrize("formula", ["`a b` ~ x + `t 2`", ["y ~ 0 + x + t", "`a b` ~ `t 2`"]])
def test_each_change_can_be_typed_and_is_offered_only_once(formula):
    data = panel().assign(**{"a b": lambda d: np.exp(d["y"]), "t 2": lambda d: d["t"] // 2})

    def open_changes(arguments):
        read = read_panel(specify(**arguments), data)
        rows = by_response(read)[-1]
        changes = Changes(read, law_for_fitting(read), rows.response)
        terms = [term for term in rows.terms.values() if len(term.columns) == 1]
        found = [changes.whole_sigma(), changes.usual_kernels(), changes.serial()]
        found += [changes.own_level(), changes.logarithm(), changes.added("unit_mean(x)")]
        found += [changes.latent(["membership"], "u"), *map(changes.curve, terms)]
        return list(filter(None, found))

    forced = {"G": 2, "effects": "discrete", "sigma": "~1", "kernels": 1, "serial": False}
    arguments, made = UNITS | forced | {"formula": formula}, []
    while changes := open_changes(arguments):
        assert changes[0] not in made
        made.append(changes[0])
        arguments |= as_arguments(changes[0])
    assert len(made) >= 8
    assert "log(`a b`) ~" in str(arguments["formula"]) and "C(`t 2`)" in str(arguments["formula"])
