import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqmix_pm as lq
from lqmix_pm.data.counts import count
from lqmix_pm.data.schema import describe_table
from lqmix_pm.results.saving.migration import saved_coding
from tests.data.reading import STATES, read, visits
from tests.panels import KEYS, QUICK

DATA = visits().assign(pay=lambda d: (d["dose"] * 3e6).astype("int64"))


@pytest.mark.parametrize(
    ("term", "wanted"),
    [
        ("I(pay^3)", lambda d: (1.0 * d.pay) ** 3),
        ("I(pay * pay * pay)", lambda d: (1.0 * d.pay) ** 3),
        ("np.power(pay, 4)", lambda d: (1.0 * d.pay) ** 4),
        ("np.square(np.square(pay))", lambda d: (1.0 * d.pay) ** 4),
        ("poly(pay, 3, raw=T)", lambda d: (1.0 * d.pay) ** 3),
        ("I(x * 10^30)", lambda d: d.x * 1e30),
        ("I((k + 1)^-1)", lambda d: 1 / (d.k + 1)),
        ("I((x > 0) + (z > 0) + (k > 1))", lambda d: 1 * (d.x > 0) + (d.z > 0) + (d.k > 1)),
        ("I((x > 0) - (z > 0))", lambda d: 1 * (d.x > 0) - (d.z > 0)),
        ("exp(x > 0)", lambda d: np.where(d.x > 0, np.e, 1)),
        ("exp10(x)", lambda d: 10**d.x),
        ("I(t > 3 | k)", lambda d: (d.t > 3) | (d.k != 0)),
        ("I(t & k)", lambda d: (d.t != 0) & (d.k != 0)),
        ("I(x > 0 | z > 0 & k == 1)", lambda d: (d.x > 0) | ((d.z > 0) & (d.k == 1))),
        ("I(!x > 1 & z < 0)", lambda d: (d.x <= 1) & (d.z < 0)),
        ("I(~k)", lambda d: d.k == 0),
        ("I(2 * t %% 3)", lambda d: 2 * (d.t % 3)),
        ("I(2 * t % 3)", lambda d: (2 * d.t) % 3),
        ("I(3 * t %/% 2)", lambda d: 3 * (d.t // 2)),
        ("I(-k^2^0.5)", lambda d: -(d.k ** (2**0.5))),
        ("I(k %in% c(1, 3))", lambda d: d.k % 2),
        ('I(arm == "o\'c")', lambda d: d.arm == "o'c"),
        ("I(grade > 'mid')", lambda d: d.grade != "mid"),
        ("I(x > 0 & log(x) < 0)", lambda d: d.x.between(0, 1)),
        ("sin(pi * t / 7)", lambda d: np.sin(np.pi * d.t / 7)),
        ("I(center(x) * center(x))", lambda d: (d.x - d.x.mean()) ** 2),
    ],
)
def test_arithmetic_follows_r(term, wanted):
    column = read(f"y ~ {term}", DATA).data.design[-1]
    assert column == pytest.approx(np.asarray(wanted(DATA), float), rel=1e-12)


@pytest.mark.parametrize(
    ("side", "wanted"),
    [
        ("y - z", lambda d: d.y - d.z),
        ("y / 100", lambda d: d.y / 100),
        ("y + 1", lambda d: d.y + 1),
        ("-y", lambda d: -d.y),
        ("y^2", lambda d: d.y**2),
        ("y * dose", lambda d: d.y * d.dose),
        ("100 * (log(y) - log(dose))", lambda d: 100 * np.log(d.y / d.dose)),
        ("(y)", lambda d: d.y),
    ],
)
def test_left_side_is_arithmetic(side, wanted):
    assert read(f"{side} ~ x", DATA).data.y == pytest.approx(wanted(DATA).to_numpy())


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("C(k // 2)", ["C(k // 2)[T.1]"]),
        ("C((x>0)&(z>0))", ["C((x > 0) & (z > 0))[T.True]"]),
        (
            "I((-x)^2)+I(x-(z-1e-3))+{dose^-1}",
            ["I((-x) ** 2)", "I(x - (z - 0.001))", "dose ** (-1)"],
        ),
        ("x %in% z", ["z:x"]),
        ("(x + z + k)^3 - x:z", ["x", "z", "k", "x:k", "z:k", "x:z:k"]),
        ("I(2 * poly(x, 2))", ["I(2 * poly(x, 2))[0]", "I(2 * poly(x, 2))[1]"]),
    ],
)
def test_labels_do_not_depend_on_spacing_or_spelling(terms, labels):
    assert read(f"y ~ {terms}", DATA).coding.covariates[0].labels == ["Intercept", *labels]


@pytest.mark.parametrize(
    "name",
    [
        *("lambda", "class", "None", "TRUE", "pi", "T", "log", "scale", "C", "np", "Sum", "c"),
        *("\u00b5g", "m\u00b2", "\u0906\u092f\u0941", "2nd", "a.b", "Intercept", 2020),
        *("1", "0", ".", "a b", "a:b", "x|z", "it's", 'a"b', "a\\b", "a`b", "(x", "cost %", "a~b"),
    ],
)
def test_any_column_name_works_on_both_sides(name):
    is_word = re.fullmatch(r"[^\x00-/:-@\\`|~][^\x00-'(:\\`|~]*", str(name))
    text = (
        name
        if is_word and not str(name).isdigit()
        else "`{}`".format(str(name).replace("`", "\\`"))
    )
    table = DATA.drop(columns="k").rename(columns={"dose": name})
    panel = read(f"y ~ {text} + log({text}) + scale({text}):x", table)
    dose = DATA["dose"]
    wanted = [dose**0, dose, np.log(dose), (dose - dose.mean()) / dose.std() * DATA["x"]]
    assert panel.data.design == pytest.approx(np.array(wanted))
    assert len(set(panel.coding.covariates[0].labels)) == 4
    assert read(f"log({text}) ~ x", table).data.y == pytest.approx(np.log(dose).to_numpy())


def test_names_that_differ_only_in_a_symbol_keep_their_own_centres():
    table = DATA.assign(**{"fee £": DATA["x"], "fee ¥": DATA["dose"], "fee__": DATA["k"]})
    design = read("y ~ center(`fee £`) + center(`fee ¥`) + center(fee__)", table).data.design
    assert design[1:].mean(axis=1) == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y + z ~ x", r"one response.*I\(y \+ z\)"),
        ("y:z ~ x", "one response"),
        ("y | k ~ x", "one response"),
        ("cbind(y, z) ~ x", "list of formulas"),
        ("y = x", 'one response left of "~"'),
        ("y ~ x + (x || id)", "in brackets"),
        ("y ~ x + (1 | id/k)", "in brackets"),
        ("y ~ x + Error(id)", "random_tc"),
        ("y ~ .", "Name each covariate"),
        ("y ~ d$x", "name alone"),
        ("y ~ log(x[1])", "one by one"),
        ("y ~ splines::bs(x)", "package's name"),
        ("y ~ x > 0", r"inside I\(\)"),
        ("y ~ (x + z - 1)", "intercept inside brackets"),
        ("y ~ I(0 < x < 1)", "chains two comparisons"),
        ("y ~ I(x > 0 and z > 0)", "Write &"),
        ("y ~ log(dose, base=2)", "another base"),
        ("y ~ floor(x)", r"np\.floor"),
        ("y ~ log(x", "left open"),
        ("y ~ np.add(x, z, x)", "2 argument"),
        ("y ~ np.isin(k, t)", "a column as its values"),
        ("y ~ bs(x, knots=z)", "a column as its knots"),
        ("y ~ scale(x, _state=1)", "wrong arguments"),
        ("y ~ I(k == '1')", "compares text with a number"),
        ("y ~ I(2 * arm)", "arithmetic on text"),
        ("y ~ C(np.round(log(x)))", "undefined in row"),
        ("y ~ C(log(x) > 0)", "undefined in row"),
        ("y ~ C(np.digitize(sqrt(x), [1]))", "undefined in row"),
        ("y ~ np.where(log(x) > 0, 'a', 'b')", "undefined in row"),
        ("y ~ C(k, levels=[0, 1, 2])", "level 3 in row .* not among levels="),
        ("y ~ log(dose) + `log(dose)`", "Rename the column"),
    ],
)
def test_what_formulas_lack_gets_advice(formula, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(formula, DATA)
    assert caught.type is ValueError


TERMS = [
    *("center(x)", "I(scale(x) * scale(x))", "I(`a.b` - unit_mean(a.b))", "standardize(a.b)"),
    *("center(unit_mean(z))", "poly(dose, 2)", "bs(dose, df=4)", "scale(bs(z, df=3))", "arm"),
    *("cr(x, df=3, constraints='center')", "cc(z, df=3, constraints='center')", "C(k, Sum)"),
    *("C(z > 0)", "I(grade > 'mid')", "C(grade, contr.poly)", "np.where(x > 0, 'up', 'down')"),
    *(
        "C(np.digitize(dose, [3, 6]))",
        "I(pay^3 / 1e21)",
        "np.clip(z, -1, 1)",
        "C(np.floor(dose) %/% 4)",
    ),
]


@pytest.fixture(scope="module", params=[TERMS[k::4] for k in range(4)])
def fits(request, tmp_path_factory):
    """Return a table with known and new units, a fit, and the same fit saved and loaded."""
    table = DATA.assign(**{"a.b": DATA["dose"] * DATA["z"]})
    fit = lq.lqmix(
        f"y ~ {' + '.join(request.param)}", table, **KEYS, **STATES, errors="ald", **QUICK
    )
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    fit.save(path)
    later = table.assign(
        id=table["id"] + 15, t=table["t"] + (5.3 + table["id"] / 9) * (table["id"] < 9)
    )
    return later, fit, lq.load(path)


@given(
    unit=st.integers(15, 44),
    own=st.sets(st.integers(0, 5), min_size=1),
    others=st.sets(st.integers(0, len(DATA) - 1), max_size=20),
    kind=st.sampled_from(["predictive", "conditional"]),
)
def test_prediction_never_depends_on_other_units_rows(fits, unit, own, others, kind):
    table, fit, loaded = fits
    mine = table[table["id"] == unit].iloc[sorted(own)]
    crowd = pd.concat([table.iloc[sorted(others)].query("id != @unit"), mine])
    alone = fit.predict(mine.astype({"grade": str}), kind).to_numpy()
    assert loaded.predict(crowd, kind).to_numpy()[-len(own) :] == pytest.approx(alone, rel=1e-9)


def test_one_row_is_predicted_as_it_was_fitted(fits):
    _, fit, loaded = fits
    row = DATA.assign(**{"a.b": DATA["dose"] * DATA["z"]}).iloc[[20]]
    for each in (fit, loaded):
        assert each.predict(row).iloc[0] == pytest.approx(fit.predict().iloc[20])


def test_states_under_the_keys_of_format_1_are_found():
    table = DATA.assign(**{"a.b": DATA["dose"], "2 x": DATA["z"]})
    panel = read("y ~ I(a.b * center(a.b)) + scale(`2 x`)", table)
    fields = describe_table(panel.coding, count(panel), rows=True)
    old = {"center(`a.b`)": "center(a_b_qwertyuiop)", "scale(`2 x`)": "scale(_2_x)"}
    saved = fields["covariates"][0]
    saved["transforms"] = {old[key]: state for key, state in saved["transforms"].items()}
    matrix, _ = saved_coding(fields).covariates[0].encode(table.head(3), None)
    assert matrix == pytest.approx(panel.data.design.T[:3])


def test_spline_beyond_its_range_names_the_row():
    fit = lq.lqr("y ~ bs(dose, df=4)", DATA, se=False)
    with pytest.raises(ValueError, match=r"12 in row 1 lies beyond.*extrapolation='extend'"):
        fit.predict({"dose": [5, 12]})


@pytest.mark.parametrize("curve", ["bs(t, df=4)", "poly(t, 3)", "C(t)", "bs(t, df=3) * arm"])
@pytest.mark.parametrize("G", [1, 2])
def test_random_slope_takes_its_line_out_of_a_fixed_curve(curve, G):
    whole = read(f"y ~ {curve}", DATA).data.design
    design = read(f"y ~ {curve}", DATA, random_tc="~1 + t", G=G).data.design
    assert len(design) == len(whole) == np.linalg.matrix_rank(np.vstack([design, whole]))
    assert np.linalg.matrix_rank(design) == len(whole)


def test_growth_curve_with_a_random_slope_predicts_after_saving(tmp_path):
    fit = lq.lqmix("y ~ bs(t, df=4)", DATA, **KEYS, random_tc="~1 + t", G=2, errors="ald", **QUICK)
    fit.save(tmp_path / "fit.nc")
    assert fit.params["fixed_term"].values.tolist() == [f"bs(t, df=4)[{k}]" for k in (1, 2, 3)]
    predicted = lq.load(tmp_path / "fit.nc").predict(DATA.iloc[[9]])
    assert predicted.iloc[0] == pytest.approx(fit.predict().iloc[9])


def test_curve_that_is_collinear_without_the_random_slope_is_refused():
    with pytest.raises(ValueError, match="collinear"):
        read("y ~ bs(t, df=4) + poly(t, 2)", DATA, random_tc="~1 + t", G=2)


def test_covariate_on_both_sides_stays_a_covariate():
    change = lq.lqmix("y - x ~ x", DATA, **KEYS, **STATES, errors="ald", **QUICK)
    plain = lq.lqmix(
        "d ~ x", DATA.assign(d=DATA["y"] - DATA["x"]), **KEYS, **STATES, errors="ald", **QUICK
    )
    rows = DATA.drop(columns="y")
    assert change.predict(rows).to_numpy() == pytest.approx(plain.predict(rows).to_numpy())
    assert change.contrast("x", shift=1).to_numpy() == pytest.approx(
        plain.contrast("x", shift=1).to_numpy()
    )


def test_new_response_counts_though_the_rest_of_its_left_side_is_known():
    change = lq.lqmix("y - z ~ x", DATA, **KEYS, **STATES, errors="ald", **QUICK)
    plain = lq.lqmix(
        "d ~ x", DATA.assign(d=DATA["y"] - DATA["z"]), **KEYS, **STATES, errors="ald", **QUICK
    )
    rows = DATA.head(6).assign(y=30.0, d=30 - DATA["z"])
    assert change.predict(rows).to_numpy() == pytest.approx(plain.predict(rows).to_numpy())


@pytest.mark.parametrize("side", ["log(y)", "I(y - x)", "I(100 * np.log10(y / dose + 1))"])
def test_simulated_column_gives_back_the_drawn_left_side(side):
    drawn = lq.lqr(f"{side} ~ x", DATA, se=False).simulate(DATA, seed=1)
    assert read(f"{side} ~ x", drawn).data.y == pytest.approx(drawn[side].to_numpy())


def test_simulation_drops_a_response_that_it_cannot_solve_for():
    drawn = lq.lqr("abs(y) ~ x", DATA, se=False).simulate(seed=1)
    assert list(drawn.filter(like="y")) == ["abs(y)"]
