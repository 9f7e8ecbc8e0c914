"""States in continuous time, against enumeration with SciPy's matrix exponential."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

import lqmix_pm as lq
from simulations.real_time import RATES, Switching
from tests.extensions.oracle import emission, random_params
from tests.panels import KEYS
from tests.studies.cohort import GAUSSIAN, QUIET, STATES

SECOND = 1 / (365.25 * 86400)
OPTIONS = KEYS | STATES | GAUSSIAN | QUIET


def enumerated(params, rows, tuning):
    rate, rows = params["rate"].values, [row for _, row in rows.iterrows()]
    moves = [expm(rate * (b["t"] - a["t"])) for a, b in pairwise(rows)]
    density = [
        [emission(params, row, 0, s, np.zeros(1), tuning)[0] for s in range(len(rate))]
        for row in rows
    ]
    total = 0.0
    for path in product(range(len(rate)), repeat=len(rows)):
        steps = [move[a, b] for move, (a, b) in zip(moves, pairwise(path), strict=True)]
        seen = [each[s] for each, s in zip(density, path, strict=True)]
        total += params["delta"].values[path[0]] * np.prod(steps) * np.prod(seen)
    return np.log(total)


@pytest.mark.parametrize("are_equal", [False, True])
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_loglik_matches_enumeration_with_gaps_from_a_second_to_a_century(are_equal, seed):
    rng = np.random.default_rng(seed)
    gaps = rng.permutation(np.geomspace(SECOND, 100, 18)).reshape(6, 3)
    times = np.c_[np.zeros(6), gaps.cumsum(axis=1)].ravel()
    data = pd.DataFrame({"id": np.arange(6).repeat(4), "t": times, "y": rng.normal(size=24)})
    states = {"random_tv": "~1", "m": 3, "occasions": "continuous"}
    model = lq.LQMix("y ~ 1", data, **KEYS, **states, kernels=2, serial=False)
    params = random_params(model, rng)
    moves = (np.ones((3, 3)) if are_equal else rng.lognormal(0, 2, (3, 3))) * (1 - np.eye(3))
    params["rate"].values = moves - np.diag(moves.sum(axis=1))
    tuning = model._prepared.law.tuning
    theirs = sum(enumerated(params, rows, tuning) for _, rows in data.groupby("id"))
    assert model.loglik(params) == pytest.approx(theirs, abs=1e-6)


@pytest.fixture(scope="module")
def switching():
    data = Switching(3, units=300).simulate(np.random.default_rng(0))
    return data, lq.lqmix("y ~ x", data, **OPTIONS)


def test_irregular_times_get_rates_by_default_and_find_the_true_ones(switching):
    assert -np.diag(switching[1].params["rate"]) == pytest.approx(RATES, rel=0.3)


def test_the_unit_of_time_changes_nothing_and_dates_name_theirs(switching):
    data, fit = switching
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * data["t"], "D")
    dated = lq.lqmix("y ~ x", data.assign(t=dates), **OPTIONS)
    assert dated.loglik == pytest.approx(fit.loglik, abs=1e-3)
    assert 100 * dated.params["rate"].values == pytest.approx(fit.params["rate"].values, rel=1e-3)
    assert "day" in str(dated.summary())


def test_a_regular_grid_reaches_the_discrete_chain(switching):
    data = switching[0].assign(t=lambda rows: 2.0 * rows.groupby("id").cumcount())
    steps, rates = (
        lq.lqmix("y ~ x", data, **OPTIONS, occasions=o) for o in ("times", "continuous")
    )
    assert rates.loglik == pytest.approx(steps.loglik, abs=0.01)
    gamma = steps.params["gamma"].values
    assert expm(2 * rates.params["rate"].values) == pytest.approx(gamma, abs=1e-3)


def test_readers_follow_the_chain_over_any_horizon(switching):
    data, fit = switching
    rate = fit.params["rate"].values
    found = fit.transition_probabilities(2.5)["estimate"].to_numpy()
    assert found == pytest.approx(expm(2.5 * rate).ravel())
    spent = quad_vec(lambda t: expm(t * rate), 0, 2.5)[0]
    found = fit.time_in_states(2.5)["estimate"].to_numpy()
    assert found[:2] == pytest.approx(fit.params["delta"].values @ spent)
    last = data.query("id == 0")["t"].max()
    now, later = fit.state_probabilities({"id": [0, 0], "t": [last, last + 0.7]}).to_numpy()
    assert later == pytest.approx(now @ expm(0.7 * rate), abs=1e-6)
