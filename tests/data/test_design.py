import pickle

import numpy as np
import pandas as pd
import pytest

from lqmix_pm.data.design.rank import triangular_factor
from tests.data.reading import read, visits

DATA = visits()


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
