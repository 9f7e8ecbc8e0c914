"""Each direct computation equals the general one that it spares."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.rank import triangular_factor
from lqmix_pm.data.design.resolution import Ties
from lqmix_pm.data.formula import algebra
from lqmix_pm.data.formula.expressions import Evaluator
from lqmix_pm.data.formula.terms import expand_plain
from lqmix_pm.data.numeric import distinct, median, ranked
from lqmix_pm.data.specification import specify
from tests.data.reading import read, visits

DATA = visits().assign(**{"a:b": lambda d: d["dose"] ** 0.5, "flag": lambda d: d["z"] > 0.5})
FACTORS = ["x", "t", "`a:b`", "flag", "log(dose)", "I(z > 0)", "center(k)", "{z^2}", "I(k * t)"]


@st.composite
def sums_of_products(draw, names, constants):
    def product():
        first, *rest = draw(st.lists(st.sampled_from(names), min_size=1, max_size=5))
        return first + "".join(f" {draw(st.sampled_from(':*'))} {name}" for name in rest)

    kinds = draw(st.lists(st.sampled_from([None, None, *constants]), min_size=1, max_size=5))
    return " + ".join(kind or product() for kind in kinds)


@settings(max_examples=300, derandomize=True)
@given(sums_of_products([f"_{k}_" for k in range(5)], "01"), st.booleans(), st.booleans())
def test_plain_formulas_expand_as_in_formulaic(text, less_one, intercept):
    text += " - 1" * less_one
    assert expand_plain(text, intercept) == algebra.expand(text, intercept)


@settings(max_examples=60, derandomize=True)
@given(sums_of_products(FACTORS, ""), st.sampled_from(["", "0 + "]))
def test_products_of_numbers_are_those_of_formulaic(text, start):
    blank = Coding.of(specify(f"y ~ {start}{text}"), DATA.columns).covariates[0]
    matrix, learnt = blank.encode(DATA, None)
    evaluator = Evaluator(DATA, None, {})
    values = {label: pd.Series(evaluator.factor(node)) for label, node in blank.factors.items()}
    wanted, columns, levels = algebra.multiply(blank.terms, values, {}, len(DATA))
    np.testing.assert_array_equal(matrix, wanted)
    assert list(zip(learnt.term_of, learnt.labels, strict=True)) == columns
    assert learnt.levels == levels


@pytest.mark.parametrize("rest", ["", " + arm"])
def test_product_of_large_whole_numbers_does_not_wrap(rest):
    table = DATA.assign(a=(DATA["k"] + 1) * 10**10, b=(DATA["t"] + 1) * 10**10)
    column = read(f"y ~ a:b{rest}", table).data.design[-1]
    assert column == pytest.approx(1e20 * ((DATA["k"] + 1) * (DATA["t"] + 1)).to_numpy())


def test_one_text_is_read_anew_for_a_table_whose_column_shadows_a_constant():
    constant = read("y ~ I(pi * x)", DATA).data.design[-1]
    column = read("y ~ I(pi * x)", DATA.assign(pi=DATA["z"])).data.design[-1]
    assert constant == pytest.approx(np.pi * DATA["x"].to_numpy())
    assert column == pytest.approx((DATA["z"] * DATA["x"]).to_numpy())


def test_later_changes_to_the_table_leave_a_panel_alone():
    table = DATA.copy()
    panel = read("y ~ x + arm", table)
    table.loc[:, ["y", "x", "arm", "id"]] = [0.0, 0.0, "a", 0]
    for each in (panel, pickle.loads(pickle.dumps(panel))):
        pd.testing.assert_frame_equal(each.table, DATA[list(each.table)], check_dtype=False)


@settings(derandomize=True)
@given(st.lists(st.integers(-6, 6), min_size=1, max_size=30), st.sampled_from([1, 0.1]))
def test_medians_ranks_and_ties_are_those_of_numpy(whole, unit):
    values = np.array(whole) ** 3 * unit
    levels, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    assert median(values) == np.median(values)
    assert distinct(values).tolist() == levels.tolist()
    assert [each.tolist() for each in ranked(values)] == [levels.tolist(), places.tolist()]
    ties = Ties.of(values)
    assert ties.shares.tolist() == (counts / len(values)).tolist()
    if ties.step:
        nearest = np.minimum(np.diff(levels, prepend=-np.inf), np.diff(levels, append=np.inf))
        assert ties.step == np.quantile(nearest, 0.5, weights=ties.shares, method="inverted_cdf")


def sites():
    table = visits(200)
    return table.assign(site=table["id"] % 70, rare=1.0 * (table.index % 400 == 3))


@pytest.mark.parametrize(
    "terms",
    ["x + C(site) + z", "0 + C(site)", "rare + C(site) + C(t)", "C(site):dose", "C(site)*x"],
)
def test_factor_of_many_dummies_is_that_of_a_dense_factorisation(terms):
    design = read(f"y ~ {terms}", sites()).data.design.T
    wanted = np.linalg.qr(design, mode="r")
    wanted *= np.sign(np.diag(wanted))[:, None]
    np.testing.assert_allclose(triangular_factor(design), wanted, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("C(site) + I(site < 2)", r"'I\(site < 2\)' is collinear with 'Intercept', 'C\(site\)"),
        ("I(1e3 + site / 7) + C(site)", r"'C\(site\)\[T.69\]' is collinear"),
        ("C(site) + I(0 * x)", "zero in every row"),
    ],
)
def test_collinear_term_is_named_among_many_dummies(terms, message):
    with pytest.raises(ValueError, match=message):
        read(f"y ~ {terms}", sites())
