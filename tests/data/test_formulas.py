import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, model


def terms(each):
    params = each.fit(n_starts=1, max_iter=0, se=False).params
    return [
        params[d].values.tolist() if d in params.dims else []
        for d in ("fixed_term", "tc_term", "tv_term")
    ]


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("y ~ x + z", {"random_tc": "~z", "G": 2}, [["Intercept", "x"], ["z"], []]),
        ("y ~ x", {"random_tc": "~1 + z", "G": 2}, [["x"], ["Intercept", "z"], []]),
        ("y ~ x", {"random_tv": "~x1", "m": 2}, [["Intercept", "x"], [], ["x1"]]),
        ("y ~ x:z", {"random_tv": "~z:x", "m": 2}, [["Intercept"], [], ["x:z"]]),
        ("y ~ C(trt)", {"random_tc": "~1", "G": 2}, [["C(trt)[T.1]"], ["Intercept"], []]),
        (
            "y ~ x",
            {"random_tc": "~z", "G": 1, "random_tv": "~1", "m": 2},
            [["x", "z"], [], ["Intercept"]],
        ),
        ("y ~ 0 + x", {"random_tc": "~1", "G": 2}, [["x"], ["Intercept"], []]),
        ("y ~ (x + z)^2", {}, [["Intercept", "x", "z", "x:z"], [], []]),
    ],
)
def test_terms_split_as_the_model_defines(data, formula, options, expected):
    assert (
        terms(lq.LQMix(formula, data.assign(x1=data["x"] ** 2), **KEYS, errors="ald", **options))
        == expected
    )


@pytest.mark.parametrize(
    ("habit", "plain"),
    [
        ("y ~ x + I(-x^2 + 1)", "y ~ x + I(x**2)"),
        ("y ~ x + {x^2}", "y ~ x + I(x**2)"),
        ("y ~ poly(x, 2)", "y ~ x + I(x**2)"),
        ("y ~ poly(x, 2, raw=TRUE)", "y ~ x + I(x**2)"),
        ("y ~ factor(t) + as.factor(trt)", "y ~ C(t) + trt"),
        ("my.y ~ my.x + exp(my.x)", "y ~ x + np.exp(x)"),
        ("y ~ `odd name` + sqrt(abs(`odd name`))", "y ~ x + np.abs(x ** 1):I(abs(x) ** -0.5)"),
    ],
)
def test_r_habits_mean_what_they_mean_in_r(data, habit, plain):
    data = data.assign(**{"my.x": data["x"], "my.y": data["y"], "odd name": data["x"]})
    assert lq.lqr(habit, data, se=False).loglik == pytest.approx(
        lq.lqr(plain, data, se=False).loglik
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.assign(arm=pd.Categorical(d["arm"], ["unused", "a", "b"])),
        lambda d: d.assign(id=pd.Categorical(d["id"], range(200)), t=pd.Categorical(d["t"])),
        lambda d: d.assign(arm=d["arm"] == "b"),
        lambda d: d.set_index(["id", "t"]),
        lambda d: d.set_axis(np.zeros(len(d), int)),
        lambda d: d.assign(id=[(k, "x") if k % 2 else str(k) for k in d["id"]]),
        lambda d: d.assign(id=d["id"] + 2**60),
        lambda d: d.assign(
            t=pd.Timestamp("2020-01-01", tz="Europe/Rome") + pd.to_timedelta(d["t"], "D")
        ),
        lambda d: d.assign(t=[pd.Period("2020Q1") + t for t in d["t"]]),
        lambda d: d.assign(t=(d["t"] + 8).map("wave{}".format)),
        pl.from_pandas,
        lambda d: pl.from_pandas(d).lazy(),
        pa.Table.from_pandas,
    ],
)
def test_every_kind_of_table_gives_the_same_fit_and_saves(data, convert, tmp_path):
    data = data.assign(arm=np.array(["a", "b"])[data["trt"]], y=data["y"].mask(data.index == 4))
    expected = model(data=data, formula="y ~ x + arm").fit(**QUICK)
    table = convert(data)
    before = table.copy(deep=True) if isinstance(table, pd.DataFrame) else None
    fit = model(data=table, formula="y ~ x + arm").fit(**QUICK)
    assert fit.loglik == pytest.approx(expected.loglik)
    fit.save(tmp_path / "fit.nc")
    loaded = lq.load(tmp_path / "fit.nc")
    assert loaded.predict(table).to_numpy() == pytest.approx(
        expected.predict().to_numpy(), abs=1e-3
    )
    pd.testing.assert_frame_equal(loaded.viterbi(), fit.viterbi(), check_index_type=False)
    if before is not None:
        pd.testing.assert_frame_equal(table, before)
