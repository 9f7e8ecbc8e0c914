import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, model, panel


def cell(column, value):
    return lambda d: d.assign(
        **{
            column: d[column]
            .astype(type(value) if value == np.inf else object)
            .mask(d.index == 5, value)
        }
    )


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"formula": "y ~ xx"}, None, "'xx', which is not a column.*Did you mean 'x'"),
        ({"formula": "y ~ log(age)"}, None, "'age', which is not a column"),
        ({"group": "who"}, None, "group= uses 'who'"),
        ({}, cell("y", "high"), "response 'y' must hold numbers, but row 5 holds.*'high'"),
        ({}, cell("y", np.inf), "response 'y' is infinite in row 5"),
        ({}, cell("x", np.inf), "'x' is infinite in row 5"),
        ({}, cell("x", "oops"), "'x' looks numeric, but row 5 holds the text 'oops'"),
        ({}, lambda d: d.assign(x=d["x"].abs().map("${:.2f}".format)), "'x' looks numeric"),
        ({}, lambda d: d.assign(x=d["id"].map("\uff11\uff0e{}-".format)), "'x' looks numeric"),
        ({}, cell("id", None), "group column 'id' is missing in row 5"),
        ({}, cell("t", None), "time column 't' is missing in row 5"),
        (
            {},
            lambda d: pd.concat([d, d.iloc[[1]]], ignore_index=True),
            r"Unit 0 has two rows at time 1 \(rows 1 and",
        ),
        (
            {},
            lambda d: d.assign(
                t=d["t"].map(dict(enumerate(["one", "two", "three", "four", "five"])))
            ),
            "order is unclear",
        ),
        ({}, lambda d: d.assign(t=d["t"] * 400 + d["id"]), 'occasions="visits".*occasions="grid"'),
        ({}, lambda d: d.iloc[:0], "no rows"),
        ({}, lambda d: d.assign(x=np.nan), "No row can be used.*'x'"),
        ({}, lambda d: pd.concat([d, d["x"]], axis=1), "several columns named 'x'"),
        ({"formula": "y ~ log(x)"}, None, r"'log\(x\)' is undefined in row"),
        (
            {"formula": "y ~ x + v + trt"},
            lambda d: d.assign(v=2 * d["x"] - d["z"]),
            "'z' is collinear with 'x', 'v'",
        ),
        ({"formula": "y ~ v"}, lambda d: d.assign(v=7), "'v' is collinear with 'Intercept'"),
        ({"qtl": 1}, None, "qtl must lie strictly between 0 and 1"),
        ({"qtl": float("nan")}, None, "qtl must lie"),
        ({"random_tc": None}, None, "G=2 needs random_tc"),
        ({"m": None}, None, "random_tv needs m"),
        ({"G": 81}, None, r"more components than there are units \(80\)"),
        ({"G": 2.5}, None, "G must be a whole number"),
        ({"formula": "~ x"}, None, "one response"),
        ({"formula": "y ~ x +"}, None, "cannot be read"),
        ({"formula": "y ~ x + x^2"}, None, r"write I\(x\*\*2\)"),
        ({"formula": "y ~ log(x)**2"}, None, r"write I\(log\(x\)\*\*2\)"),
        ({"formula": "y ~ (x)^2"}, None, r"write I\(x\*\*2\)"),
        ({"formula": "y ~ x + (1 | id)"}, None, "random_tc"),
        ({"group": "ID"}, None, "Did you mean 'id'"),
        ({"formula": "y ~ lag(center(x))"}, None, "takes a column, or arithmetic"),
        ({"formula": "y ~ ns(x, 3)"}, None, r"write cr\(x"),
        ({"formula": "y ~ cr(x, df=3)"}, None, "give it constraints=.center."),
        ({"formula": "y ~ Q('x')"}, None, "backticks"),
        ({"formula": "y ~ I(x - x.mean())"}, None, r"center\(x\)"),
        ({"membership": "~x"}, None, "membership= needs one value for each unit, but 'x' varies"),
        ({"weights": "x"}, None, "weights= needs one value for each unit"),
        ({"weights": "trt"}, None, "must be positive"),
        ({"occasions": "grid", "period": 2}, None, "two rows in one occasion"),
    ],
)
def test_bad_input_gets_an_error_that_names_the_cause(data, options, change, message):
    with pytest.raises(ValueError, match=message):
        model(data=change(data) if change else data, **options)


def test_misspelt_argument_is_named(data):
    with pytest.raises(TypeError, match="Did you mean random_tc"):
        lq.lqmix("y ~ x", data, **KEYS, randomTC="~1", G=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pi": [0.5, 0.7]}, "summing to 1"),
        ({"sigma": -1}, "positive"),
        ({"beta": [1, 2, 3]}, r"has shape \(3,\)"),
        ({"beta": [1, np.nan]}, "missing or infinite"),
        ({"beta": {"x": 1, "age": 2}}, "it needs 'x', 'trt'"),
        ({"Gamma": 1}, "holds 'Gamma'"),
    ],
)
def test_bad_parameter_values_are_named(data, fit, changes, message):
    with pytest.raises(ValueError, match=message):
        model(data=data).loglik(dict(fit.params) | changes)


def test_rows_left_out_for_missing_covariates_are_counted(data):
    holes = data.assign(x=data["x"].mask(data.index < 3), y=data["y"].mask(data.index.isin([2, 9])))
    with pytest.warns(
        lq.LQMixWarning, match=r"2 rows are left out for missing covariates \(x: 2\)"
    ):
        fit = model(data=holes).fit(**QUICK)
    assert (fit.n_dropped, fit.n_obs) == (2, len(data) - 4)
    assert "2 rows are left out" in str(fit.summary())
    assert "missing response: 2" in str(fit.summary())


def test_requests_beyond_memory_are_refused_with_their_size():
    with pytest.raises(ValueError, match=r"G=500 and m=500 .* need about [\d,.]+ GB"):
        model(data=panel(units=30_000), G=500, m=500).fit()
    wide = pd.DataFrame({"id": np.arange(400_000) // 2, "y": 1.0})
    with pytest.raises(ValueError, match=r"need about [\d,.]+ GB.*'C\(id\)' has 200,000 levels"):
        lq.lqr("y ~ C(id)", wide)
