from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lqmix_pm as lq
from tests.data.reading import STATES, no_warning, read, visits
from tests.panels import QUICK

DATA = visits()
SITES = DATA.assign(site=np.array(["n", "s", "w"])[DATA["id"] // 10], id=DATA["id"] % 10)


@pytest.mark.parametrize(
    "code",
    [
        lambda k: f"3.{k + 1}",
        lambda k: f"{k % 10}e{k // 10}",
        lambda k: Decimal(7 * 10**17 + k),
        lambda k: Decimal(10**25 + k),
        lambda k: Decimal(f"1.{k + 1:022}"),
        lambda k: 2**63 + k,
        lambda k: f"{10**22 + k}",
        lambda k: ["Max", "Min", "SD", "All", "N"][k] if k < 5 else "name" + "x" * k,
    ],
)
def test_different_codes_stay_different_and_keep_their_digits(code):
    with no_warning():
        units = read("y ~ x", DATA.assign(id=[code(k) for k in DATA["id"].tolist()])).units
    assert set(units) == set(map(code, range(30)))


def test_long_codes_in_arrow_keep_their_digits_when_a_formula_names_them():
    table = pa.Table.from_pandas(DATA.assign(id=[Decimal(10**19 + k) for k in DATA["id"].tolist()]))
    assert read("y ~ C(id)", table).data.design.shape == (30, len(DATA))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_codes_beyond_a_float_get_a_warning(dtype):
    with pytest.warns(lq.LQMixWarning, match=f"too long for its type, {dtype}"):
        read("y ~ x", DATA.assign(id=(DATA["id"] + 1e17).astype(dtype)), time=None)


@pytest.mark.parametrize("twin", ["U7 ", " U7", "u7", "U7\u00a0", "U007", "\ufeffU7"])
@pytest.mark.parametrize("argument", ["group", "cluster"])
def test_codes_that_differ_only_in_typing_get_a_warning(twin, argument):
    codes = DATA["id"].map("U{}".format).mask(DATA["id"] == 8, twin)
    with pytest.warns(lq.LQMixWarning, match=f"{argument} column 'code' holds both 'U7' and"):
        panel = read("y ~ x", DATA.assign(code=codes.astype("category")), **{argument: "code"})
    assert panel.sampling.cluster.max() == 29


def test_number_and_its_text_in_one_column_get_a_warning():
    with pytest.warns(lq.LQMixWarning, match="both 0 and '0'"):
        read("y ~ x", DATA.assign(id=DATA["id"].astype(object).mask(DATA.index == 3, "0")))


def test_new_row_whose_code_nearly_matches_gets_a_warning():
    table = DATA.assign(id=DATA["id"].map("U{}".format))
    fit = lq.lqmix("y ~ x", table, group="id", time="t", **STATES, errors="ald", **QUICK)
    with pytest.warns(lq.LQMixWarning, match="'u3 ' differs from the fit's 'U3'"):
        fit.predict({"id": ["u3 "], "t": [6], "x": [0]})


@pytest.mark.parametrize(
    ("code", "message"),
    [
        *((word, "summary row") for word in ("Total", "MEAN:", "Grand Total", "Std. Dev.", "N")),
        ("7 Total", "summary row"),
        (" ", "blank in row 180"),
    ],
)
def test_row_that_is_no_unit_is_refused(code, message):
    extra = pd.DataFrame({"id": [code], "x": 0.1, "y": 9.5})
    table = pd.concat([DATA, extra], ignore_index=True)
    with pytest.raises(ValueError, match=message):
        read("y ~ x", table)
    assert len(read("y ~ x", table.assign(y=DATA["y"]), time=None).units) == 30


def test_total_among_named_units_gets_a_warning():
    names = DATA["id"].map(lambda k: "firm" + "x" * k if k else "Total")
    with pytest.warns(lq.LQMixWarning, match="'Total', which looks like a summary row"):
        read("y ~ x", DATA.assign(id=names))


def test_summary_row_named_in_the_index_is_refused():
    table = DATA[["id", "t", "x", "y"]].copy()
    table.loc["Total"] = table.sum()
    with pytest.raises(ValueError, match="index holds 'Total'"):
        read("y ~ x", table)


def test_several_columns_name_the_unit_in_fits_predictions_and_files(tmp_path):
    options = {"time": "t", "random_tc": "~1", "G": 2, **STATES, **QUICK}
    wanted = lq.lqmix("y ~ x + unit_mean(z)", DATA, group="id", errors="ald", **options)
    fit = lq.lqmix("y ~ x + unit_mean(z)", SITES, group=["site", "id"], errors="ald", **options)
    fit.save(tmp_path / "fit.nc")
    assert fit.loglik == pytest.approx(wanted.loglik)
    for each in (fit, lq.load(tmp_path / "fit.nc")):
        assert each.predict(SITES.iloc[[70, 130]].assign(t=7)).to_numpy() == pytest.approx(
            wanted.predict(DATA.iloc[[70, 130]].assign(t=7)).to_numpy()
        )
        joined = SITES.merge(each.components()).merge(each.viterbi().drop(columns="component"))
        assert joined["state"].tolist() == wanted.viterbi()["state"].tolist()
    with pytest.raises(ValueError, match="group= uses 'site', which is not a column"):
        fit.predict(SITES.drop(columns="site"))


def test_group_columns_are_never_pasted_together():
    table = DATA.assign(
        a=np.where(DATA["id"] == 0, "1", "11"), b=(DATA["id"] == 0) * 10 + DATA["id"].clip(lower=1)
    )
    assert len(read("y ~ x", table, group=["a", "b"]).units) == 30


def test_units_numbered_afresh_point_to_a_list():
    with pytest.raises(ValueError, match="give group= a list"):
        read("y ~ x", SITES)


def test_values_in_place_of_group_names_are_refused():
    with pytest.raises(TypeError, match="list of different names"):
        read("y ~ x", DATA, group=DATA["arm"])
