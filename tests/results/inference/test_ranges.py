"""An interval for a share, a spread or a correlation stays in its range by itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

from lqmix_pm.results.inference.intervals import SHARE, Quantities, Range, normal_interval
from lqmix_pm.results.inference.student import Student
from tests.panels import QUICK, model, panel

SIDES = np.array([-1, 1])


def shares(estimate, draws, df=np.inf):
    student = Student(np.array(df), np.array(1.0))
    return Quantities(np.array(estimate), np.array(draws), student, SHARE, "normal")


@pytest.mark.parametrize(
    ("within", "wanted"),
    [
        (Range(), 0.3 + 0.5 * SIDES),
        (SHARE, expit(logit(0.3) + 0.5 * SIDES / (0.3 * 0.7))),
        (Range(0, np.inf), 0.3 * np.exp(0.5 * SIDES / 0.3)),
        (Range(-np.inf, 1), 1 - 0.7 * np.exp(-0.5 * SIDES / 0.7)),
        (Range(-1, 1), np.tanh(np.arctanh(0.3) + 0.5 * SIDES / (1 - 0.3**2))),
    ],
)
def test_normal_intervals_are_the_delta_methods_on_the_usual_scales(within, wanted):
    assert normal_interval(np.array(0.3), np.array(0.5), within) == pytest.approx(wanted)


def test_near_the_boundary_the_default_is_the_percentile_interval():
    draws = np.random.default_rng(0).beta(0.7, 20, 199)
    assert shares(0.02, draws).interval(0.95) == pytest.approx(np.sort(draws)[[4, 194]])
    assert shares(0.0, draws).interval(0.95) == pytest.approx([0, np.sort(draws)[194]])
    assert shares(1.0, np.ones(9)).interval(0.95).tolist() == [1, 1]


@given(st.floats(1e-3, 1 - 1e-3), st.floats(5, 500), st.floats(4, 50), st.booleans())
def test_few_clusters_widen_a_share_without_reaching_an_end(share, size, df, by_percentiles):
    draws = np.random.default_rng(0).beta(1 + size * share, 1 + size * (1 - share), 99)
    method = "percentile" if by_percentiles else None
    many, few = (
        shares(np.median(draws), draws, each).interval(0.95, method) for each in (np.inf, df)
    )
    assert 0 < few[0] < many[0] < many[1] < few[1] < 1


def test_a_share_or_a_spread_has_its_range_in_a_combination_too():
    fit = model(data=panel(units=25), errors="ald").fit(**QUICK | {"se": True, "R": 30})
    table, ends = fit.coef_table(0.999), ["lower", "upper"]
    found = fit.lincom("pi[1], 100 * gamma[1, 2], 1 - pi[1], sigma", level=0.999)[ends]
    wanted = table.loc[["pi[1]", "gamma[1, 2]", "pi[2]", "sigma"], ends].mul([1, 100, 1, 1], axis=0)
    np.testing.assert_allclose(found, wanted, atol=1e-9)
    lower, estimate, upper = table.loc["sigma", ["lower", "estimate", "upper"]]
    assert lower * upper == pytest.approx(estimate**2)
