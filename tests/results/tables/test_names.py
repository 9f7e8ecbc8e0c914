"""A term is found under any spelling that a formula would take."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.results.tables.paper import to_csv
from tests.panels import QUICK, model


@pytest.fixture(scope="module")
def named(data):
    clock = np.array(["9:00", "9:30", "9:45"])[data["id"] % 3]
    return data.assign(**{"my x": data["x"], "a, b=(": data["z"], "x-z": data["t"], "a b": clock})


def rows(*fits, **options):
    text = lq.PaperTable(fits, show=None, **options).to_csv()
    return pd.read_csv(io.StringIO(text), index_col=0).iloc[:-5]


def test_a_combination_takes_names_in_backticks(named):
    fit = lq.lqr("y ~ `my x` * trt * `x-z` + `a, b=(` + `a b`", named, R=20, seed=1)
    beta = fit.params["beta"].to_series()
    wanted = {
        "2 * `my x` - `trt`": 2 * beta["my x"] - beta["trt"],
        "`x-z` + trt:`my x`": beta["x-z"] + beta["my x:trt"],
        "trt:`my x`:`x-z`": beta["my x:trt:x-z"],
        "`a, b=(`": beta["a, b=("],
        "beta[`my x`] + `a b`[T.9:30]": beta["my x"] + beta["a b[T.9:30]"],
    }
    assert fit.lincom(", ".join(wanted))["estimate"].to_dict() == pytest.approx(wanted)
    assert fit.wald("`a b` = 0").df == 2
    with pytest.raises(ValueError, match="cannot be read"):
        fit.lincom("`trt + Intercept`")


def test_an_interaction_in_either_order_is_one_row(named):
    fits = [lq.lqr(f"y ~ {terms}", named, se=False) for terms in ("x * `a b`", "`a b` * x")]
    for keep in (None, ["beta"], ["x:`a b`"]):
        found = rows(*fits, keep=keep)
        np.testing.assert_allclose(found["(1)"], found["(2)"], equal_nan=False)
        assert sum("x:" in name or ":x" in name for name in found.index) == 2


def test_a_label_for_a_factor_or_a_spline_names_each_column(named):
    fit = lq.lqr("y ~ bs(x, df=3) + z * `a b`", named, se=False)
    labels = {"a b": "Start", "bs(x, df=3)": "Dose", "`a b`:z": "Slope", "a b[T.9:45]": "Late"}
    found = rows(fit, labels=labels)["(1)"]
    wanted = ["Dose: 1", "Dose: 2", "Dose: 3", "Start: 9:30", "Late", "Slope: 9:30", "Slope: 9:45"]
    assert set(wanted) <= set(found.index)
    assert found["Slope: 9:30"] == pytest.approx(fit.average().at["z:a b[T.9:30]", "estimate"])
    assert list(rows(fit, keep="a b", labels=labels).index) == ["Start: 9:30", "Late"]


@pytest.mark.parametrize("name", ["a\r=1+1", "a\n=1+1", "\r=1+1", "\t@a", "a;=1+1"])
def test_no_part_of_a_name_becomes_a_formula(name):
    text = to_csv(pd.DataFrame({name: [name]}))
    assert [len(row) for row in csv.reader(io.StringIO(text, newline=""))] == [1, 1]
    for delimiter in ",;":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter):
            assert not any(cell.lstrip().startswith(("=", "@")) for cell in row)


def test_one_row_of_covariates_may_be_given_as_scalars(data):
    fit = model("TV", data, transition="~x + trt", errors="ald").fit(**QUICK)
    scalars, lists = {"x": 0.5, "trt": 1}, {"x": [0.5], "trt": [1]}
    for read in (fit.probabilities_at, fit.predict, lambda at: fit.time_in_states(3, at=at)):
        more = {"t": 0} if read == fit.predict else {}
        assert read(scalars | more).equals(read(lists | more))
