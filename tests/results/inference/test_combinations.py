"""Every interval, against a direct computation from the replicates.

Here the units count as infinitely many. `test_few_clusters.py` tests what their number adds.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import norm

import lqmix_pm as lq
from lqmix_pm.results.inference.student import Student
from tests.panels import KEYS, model

FEW = {"seed": 1, "n_starts": 2, "R": 24, "replicate_starts": 1, "progressbar": False}
LAWS = {"ald": {"errors": "ald"}, "flexible": {"sigma": "~1", "kernels": 1}}
COLUMNS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(autouse=True)
def _many_units(monkeypatch):
    def normal_law(_, draws):
        return Student(np.full(draws.shape[1:], np.inf), np.ones(draws.shape[1:]))

    monkeypatch.setattr(Student, "of", normal_law)


@pytest.fixture(scope="module", params=LAWS)
def fits(request, data):
    layers = {"random_tv": "~1", "m": 2, **LAWS[request.param]}
    return lq.lqmix("y ~ x + t * trt", data, **KEYS, **layers, qtl=[0.2, 0.5, 0.8], **FEW)


def each_draw(fit, quantity):
    """Return the quantity at the estimate, and at each replicate."""
    draws = {name: each.values[0] for name, each in fit.idata["posterior"].data_vars.items()}
    sets = [{name: each[k] for name, each in draws.items()} for k in range(fit.n_replicates)]
    own = {name: each.values for name, each in fit.params.items()}
    return np.array(quantity(own)), np.array(list(map(quantity, sets)))


def spread(estimate, draws):
    return np.sqrt(np.mean((draws - estimate) ** 2, axis=0))


def normal(estimate, draws, level=0.95):
    reach = norm.ppf(0.5 + level / 2) * spread(estimate, draws)
    return np.c_[estimate, spread(estimate, draws), estimate - reach, estimate + reach]


def percentile(estimate, draws):
    """Of 24 draws, the 2nd and the 23rd bound an interval at level 21 / 25."""
    assert len(draws) == 24
    return np.c_[estimate, spread(estimate, draws), *np.sort(draws, axis=0)[[1, 22]]]


def assert_table(table, expected):
    np.testing.assert_allclose(table[COLUMNS].to_numpy(), expected, rtol=1e-7, atol=1e-9)


def occupancy(first, gamma, occasions):
    """Return the chance of each state at each occasion."""
    chances = [np.asarray(first, float)]
    for _ in range(occasions - 1):
        chances.append(chances[-1] @ gamma)
    return np.array(chances)


def effects(values):
    """Return the effect of treatment at t = 3, and the average intercept."""
    share = occupancy(values["delta"], values["gamma"], 5).mean(axis=0)
    return [values["beta"] @ [0, 0, 1, 3], share @ values["alpha"][:, 0]]


TERMS = ["trt + 3 * trt:t", "Intercept"]


def test_lincom_is_the_sum_in_each_replicate(fits):
    table = fits.lincom(TERMS, level=0.9)
    for q, fit in fits.items():
        assert_table(table[table["qtl"] == q], normal(*each_draw(fit, effects), 0.9))
    found = fits[0.5].lincom(TERMS, level=0.84, method="percentile")
    assert_table(found, percentile(*each_draw(fits[0.5], effects)))


@pytest.mark.parametrize(
    ("transform", "change"),
    [("exp", np.exp), ("percent", lambda x: 100 * (np.exp(x) - 1)), (np.negative, np.negative)],
)
def test_transform_maps_the_estimate_and_the_ends(fits, transform, change):
    estimate, draws = each_draw(fits[0.8], effects)
    ends = np.sort(change(normal(estimate, draws)[:, 2:]), axis=1)
    expected = np.c_[change(estimate), spread(change(estimate), change(draws)), ends]
    assert_table(fits[0.8].lincom(TERMS, transform=transform), expected)


def test_difference_pairs_the_replicates(fits):
    high, low = (each_draw(fits[q], effects) for q in (0.8, 0.2))
    assert_table(fits.difference(TERMS, 0.8, 0.2), normal(high[0] - low[0], high[1] - low[1]))


def test_bands_reach_as_far_as_the_largest_deviation_over_the_quantiles(fits):
    found = [each_draw(fit, effects) for fit in fits.values()]
    largest = np.max([np.abs(draws - at) / spread(at, draws) for at, draws in found], axis=0)
    multiple = np.sort(largest, axis=0)[19]  # the 20th of 24 is their quantile at 20 / 25
    multiple = np.maximum(multiple, norm.ppf(0.9))
    rows = [(at, spread(at, draws)) for at, draws in found]
    expected = [np.c_[at, se, at - multiple * se, at + multiple * se] for at, se in rows]
    assert_table(fits.bands(TERMS, level=0.8), np.vstack(expected))
    assert_table(fits.bands(level=0.8).loc["Intercept"], np.vstack(expected)[1::2])


def test_moves_over_several_steps_and_time_in_states(fits):
    def moves(values):
        return np.ravel([occupancy(row, values["gamma"], 4)[3] for row in np.eye(2)])

    def times(values):
        starts = [values["delta"], *np.eye(2)]
        return np.ravel([occupancy(row, values["gamma"], 7).sum(axis=0) for row in starts])

    fit = fits[0.5]
    table = fit.transition_probabilities([1, 3], level=0.84)
    assert_table(table.loc[3], percentile(*each_draw(fit, moves)))
    assert_table(fit.time_in_states(7, level=0.84), percentile(*each_draw(fit, times)))


def test_moves_at_chosen_covariates(data):
    def moves(values):
        gamma = softmax(values["transition"] @ [1, 0.5], axis=1)
        return np.ravel(gamma @ gamma)

    fit = model("TV", data, transition="~x").fit(**FEW)
    table = fit.transition_probabilities(2, at={"x": [0.5]}, level=0.84)
    assert_table(table, percentile(*each_draw(fit, moves)))


def test_curve_is_the_quantile_of_each_groups_pooled_mixtures(data):
    fit = model("TC", data, qtl=0.7, random_tc="~z").fit(**FEW)

    def quantile(values, rows, x):
        fixed = values["beta"] @ [1, x, rows["trt"].iloc[0]]
        centres = fixed + rows[["z"]].to_numpy() * values["zeta"][:, 0]

        def excess(y):
            return np.mean(lq.ald.cdf(y, centres, values["sigma"], 0.7) @ values["pi"]) - 0.7

        return brentq(excess, -50, 50, xtol=1e-12)

    def quantiles(values):
        return [quantile(values, rows, x) for rows in groups for x in (-1, 2)]

    groups, table = [rows for _, rows in data.groupby("trt")], fit.curve("x", "trt", [-1, 2])
    assert table[["qtl", "trt", "x"]].to_numpy().tolist() == [
        [0.7, trt, x] for trt in (0, 1) for x in (-1, 2)
    ]
    assert_table(table, normal(*each_draw(fit, quantiles)))


def test_curve_and_contrast_agree(fits):
    curve, contrast = fits.curve("trt", at=[0, 1]), fits.contrast("trt", [0, 1])
    assert curve["estimate"].to_numpy() == pytest.approx(np.ravel(contrast[["before", "after"]]))


def test_a_loaded_result_gives_the_same_tables(fits, tmp_path, monkeypatch):
    monkeypatch.undo()  # the units count again
    fits.save(tmp_path / "fits.nc")
    loaded = lq.load(tmp_path / "fits.nc")
    calls = {
        "lincom": [TERMS],
        "difference": [TERMS, 0.8, 0.2],
        "bands": [],
        "average": [],
        "curve": ["t", "trt", [0, 4]],
        "transition_probabilities": [3],
        "time_in_states": [4],
        "wald": ["trt = 0"],
    }
    for name, arguments in calls.items():
        pd.testing.assert_frame_equal(*(getattr(each, name)(*arguments) for each in (loaded, fits)))


def test_rows_are_named_by_their_sums_or_by_the_keys(fits):
    fit = fits[0.5]
    assert list(fit.lincom(["x - t, alpha[2, Intercept]", "trt"]).index) == [
        "x - t",
        "alpha[2, Intercept]",
        "trt",
    ]
    assert list(fit.lincom({"A": "x + 1", "B": "x, t"}).index) == ["A", "B: x", "B: t"]
    assert np.diff(fit.lincom("x, x + 1")["estimate"]) == pytest.approx([1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fits: fits.lincom("x = 1"), "is an equation"),
        (lambda fits: fits.lincom("x", transform=lambda x: np.sin(99 * x)), "only rise"),
        (lambda fits: fits.difference("gamma[1, 1]", 0.8, 0.2), "can be compared"),
        (lambda fits: fits[0.5].difference("x", 0.8, 0.2), "this result has one"),
        (lambda fits: fits.curve("x", by="x"), "own covariate"),
        (lambda fits: fits.time_in_states(3, at={"x": [0]}), "there are none"),
    ],
)
def test_mistakes_are_explained(fits, call, message):
    with pytest.raises(ValueError, match=message):
        call(fits)
