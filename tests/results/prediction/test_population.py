"""Who the population of a contrast or a curve is, when it comes from another table."""

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from simulations.incomplete import Leaving
from tests.panels import KEYS, QUICK, model, panel


@pytest.fixture(scope="module")
def mundlak():
    data = panel("TC").assign(site=lambda d: d["id"] % 3)
    data["y"] += 3 * data.groupby("id")["x"].transform("mean")
    options = {"formula": "y ~ x + unit_mean(x)", "group": ["site", "id"], "errors": "ald"}
    return data, model("TC", data, **options).fit(**QUICK)


@pytest.mark.parametrize(
    "changed",
    [
        lambda d: d.assign(id=d["id"] + 1000),
        lambda d: d.assign(id=d["id"] + 1000 * (d["id"] % 2)),
        lambda d: d.drop(columns=["site", "id"]),
    ],
    ids=["new units", "some new units", "no units"],
)
def test_a_shift_leaves_the_means_of_new_units_alone(mundlak, changed):
    data, fit = mundlak
    shifted = fit.contrast("x", shift=1, data=changed(data))
    assert shifted["estimate"].item() == pytest.approx(fit.params["beta"].values[0])


def test_a_curve_is_the_same_under_other_codes_and_without_saved_rows(mundlak, tmp_path):
    data, fit = mundlak
    fit.save(tmp_path / "fit.nc", rows=False)
    wanted, renamed = fit.curve("x", at=[-1, 1]), data.assign(id=data["id"] + 1000)
    pd.testing.assert_frame_equal(fit.curve("x", at=[-1, 1], data=renamed), wanted)
    loaded = lq.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.curve("x", at=[-1, 1], data=data), wanted)


def test_a_mean_among_the_covariates_of_the_classes_stays_too():
    data = panel("TC")
    fit = model("TC", data, membership="~unit_mean(x)", errors="ald").fit(**QUICK)
    renamed = fit.contrast("x", shift=1, data=data.assign(id=data["id"] + 1000))
    pd.testing.assert_frame_equal(renamed, fit.contrast("x", shift=1))


def test_a_table_without_weights_takes_those_of_its_units_or_is_refused():
    data = panel("TC").assign(w=lambda d: 1 + 9 * d["trt"])
    fit, bare = lq.lqr("y ~ x + trt", data, **KEYS, weights="w", se=False), data.drop(columns="w")
    wanted = fit.contrast("x", (0, 1))
    assert not np.allclose(fit.contrast("x", (0, 1), data=bare.assign(w=1)), wanted)
    pd.testing.assert_frame_equal(fit.contrast("x", (0, 1), data=bare[::-1]), wanted)
    for strangers in (bare.assign(id=bare["id"] + 1), bare.drop(columns="id")):
        with pytest.raises(ValueError, match="weights='w', but data= lacks"):
            fit.curve("x", data=strangers)
    alone = fit.contrast("x", (0, 1), by="trt", data={"x": [0, 0], "trt": [0, 1]})
    np.testing.assert_allclose(alone["estimate"], fit.params["beta"].values[1])


def test_the_fits_own_rows_stand_for_those_who_left_when_passed_as_data():
    design = Leaving("component", "ald")
    data = design.simulate(np.random.default_rng(0), 150).query("seen")
    fit = lq.lqmix(data=data, **design.model, dropout="~1", **QUICK | {"n_starts": 2})
    wanted = fit.contrast("x", shift=1)
    pd.testing.assert_frame_equal(fit.contrast("x", shift=1, data=data[::-1]), wanted)
    stayers = fit.contrast("x", shift=1, data=data.drop(columns="id"))
    assert stayers["before"].item() > wanted["before"].item() + 0.1


def test_groups_of_several_columns_are_those_of_each_subset():
    data = panel("TC").assign(arm=lambda d: np.array(["a", "b", "c"])[d["id"] % 3])
    data = data[(data["arm"] != "c") | (data["trt"] == 0)]
    fit = model("TC", data, "y ~ x + trt + arm", errors="ald").fit(**QUICK)
    contrasts = fit.contrast("x", (0, 1), by=["arm", "trt"])
    curves = fit.curve("x", ["arm", "trt"], [0, 1]).set_index(["arm", "trt"])
    assert contrasts.index.names == ["arm", "trt"]
    assert list(contrasts.index) == [("a", 0), ("a", 1), ("b", 0), ("b", 1), ("c", 0)]
    for key, rows in data.groupby(["arm", "trt"]):
        alone = fit.contrast("x", (0, 1), data=rows).iloc[0]
        np.testing.assert_allclose(contrasts.loc[key], alone)
        np.testing.assert_allclose(curves.loc[key, "estimate"], alone[["before", "after"]])
    drawn = lq.plots.curves(fit, "x", ["arm", "trt"])
    assert np.ravel(drawn)[1].get_title() == "arm = 'a', trt = 1"
    assert sum(len(each.collections[0].get_offsets()) for each in np.ravel(drawn)) == len(data)
