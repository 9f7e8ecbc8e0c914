import json
import pickle
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.results.saving import storage
from tests.panels import KEYS, KINDS, QUICK, model
from tests.results import archive

RICH = (
    "y ~ bs(x, df=4) + center(v):arm + C(k, contr.sum) + poly(t, 2) + unit_mean(z)"
    " + cr(w, df=3, constraints='center')"
)
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def rich(data):
    data = data.assign(
        arm=np.array(["é", "b"])[data["trt"]],
        k=pd.cut(data["id"], 3),
        w=data["x"] * data["z"],
        v=data["z"] ** 2,
    )
    data["id"] = data["id"].map("patient-{}".format)
    return data, model(data=data, formula=RICH, membership="~arm").fit(
        **QUICK | {"se": True, "R": 10}
    )


def assert_same(left, right):
    pd.testing.assert_frame_equal(left.coef_table(), right.coef_table(), check_exact=True)
    pd.testing.assert_frame_equal(left.starts, right.starts, check_exact=True)
    assert str(left.summary()) == str(right.summary())
    assert (left.trace.tolist(), left.seed) == (right.trace.tolist(), right.seed)


def test_loaded_and_pickled_fits_are_whole(rich, tmp_path):
    data, fit = rich
    fit.save(tmp_path / "fit.nc")
    for copy in (lq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert_same(copy, fit)
        new = data.iloc[[0, 50]].drop(columns="y").assign(t=9)
        pd.testing.assert_frame_equal(copy.predict_interval(new), fit.predict_interval(new))
        pd.testing.assert_series_equal(copy.residuals(), fit.residuals(), check_index_type=False)
        xr.testing.assert_allclose(copy.bootstrap(12).se, fit.bootstrap(12).se)


def test_rows_can_be_left_out(rich, tmp_path):
    data, fit = rich
    fit.save(tmp_path / "fit.nc", rows=False)
    loaded = lq.load(tmp_path / "fit.nc")
    assert b"patient" not in (tmp_path / "fit.nc").read_bytes()
    assert_same(loaded, fit)
    pd.testing.assert_series_equal(loaded.predict(data), fit.predict(data))
    with pytest.raises(ValueError, match="saved without its rows"):
        loaded.viterbi()


def test_searches_and_quantiles_are_saved_whole(data, tmp_path):
    settings = QUICK | {"se": True, "R": 5}
    search = lq.search_lqmix(
        "y ~ x", data, **KEYS, random_tc="~z", G=[1, 2, 99], errors="ald", **settings
    )
    fits = lq.lqmix("y ~ x", data, **KEYS, **KINDS["TV"], qtl=[0.2, 0.7], errors="ald", **settings)
    search.save(tmp_path / "search.nc")
    fits.save(tmp_path / "fits.nc")
    pd.testing.assert_frame_equal(lq.load(tmp_path / "search.nc").table, search.table)
    assert_same(lq.load(tmp_path / "search.nc").best, search.best)
    assert_same(lq.load(tmp_path / "fits.nc")[0.7], fits[0.7])
    assert az.from_netcdf(tmp_path / "fits.nc").posterior["beta"].dims == (
        "chain",
        "draw",
        "qtl",
        "fixed_term",
    )


def test_arviz_and_xarray_open_the_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert "beta[x]" in az.summary(az.from_netcdf(tmp_path / "fit.nc")).index
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc", group="estimate"), fit.params)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_format_1_opens_with_every_value_under_either_stack(stack):
    fit = lq.load(SAVED / f"format1-{stack}.nc")
    expected = pd.read_csv(SAVED / f"format1-{stack}.csv", index_col=0, dtype=str)["value"]
    expected = expected.map(float)  # pandas' own parser can be off in the last digit
    table = fit.coef_table()
    assert table["estimate"].tolist() == expected[table.index].tolist()
    assert table["se"].to_numpy() == pytest.approx(
        expected[table.index + " se"].to_numpy(), rel=1e-12
    )
    assert fit.loglik == expected["loglik"]
    assert fit.predict().to_numpy()[:5] == pytest.approx(
        expected.filter(like="prediction").to_numpy()
    )


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("format*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_every_kind_of_released_file_gives_the_numbers_that_its_release_read(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    found = archive.numbers(lq.load(path))
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-9, abs=1e-12), name


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("capped-mixture", "rho is at its limit"),
        ("dropped-remainder", "need no normal remainder"),
        ("serial-states", "Errors: flexible, serial"),
        ("found-rounded", "on the scale beneath"),
    ],
)
def test_released_files_keep_what_their_fit_decided(name, line):
    assert line in str(lq.load(SAVED / "format4" / f"{name}.nc").summary())


def test_damaged_foreign_and_newer_files_get_clear_errors(fit, tmp_path):
    path = tmp_path / "fit.nc"
    fit.save(path)
    whole = path.read_bytes()
    number = fit.params["beta"].values[:1].tobytes()
    for content, message in (
        (whole[: len(whole) // 2], "truncated or damaged"),
        (b"", "truncated or damaged"),
        (whole.replace(number, bytes(8)), "truncated or damaged"),
        (b"id,y\n1,2\n", "not a fit saved by lqmix_pm"),
        (bytes(xr.Dataset({"a": 1}).to_netcdf(engine="h5netcdf")), "not a fit saved by lqmix_pm"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            lq.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        lq.load(path)


def test_failed_write_leaves_the_old_file_whole(fit, tmp_path, monkeypatch):
    (tmp_path / "fit.nc").write_text("old")

    def fill_disk(path, content):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "fit.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.nc", "old")]


@pytest.mark.parametrize(
    "term",
    [
        "I(open('PATH', 'w'))",
        "I(np.save('PATH', x))",
        "I(x.to_csv('PATH'))",
        "I([open('PATH', 'w') for _ in x])",
        "center(x, k='\"+open+\"')",
    ],
)
def test_formula_in_a_file_cannot_run_code(fit, tmp_path, monkeypatch, term):
    monkeypatch.chdir(tmp_path)
    describe = storage._describe

    def tampered(record, rows):
        spec = replace(record.layout.coding.spec, formula=(f"y ~ {term}",))
        return describe(record, rows) | {"spec": vars(spec)}

    monkeypatch.setattr(storage, "_describe", tampered)
    fit.save("fit.nc")
    with pytest.raises(ValueError, match="not a valid saved fit: The formula term"):
        lq.load("fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("path", sorted(SAVED.glob("misread/*.nc")), ids=lambda path: path.stem)
def test_fit_that_its_release_misread_opens_and_computes_nothing_from_rows(path, tmp_path):
    lq.load(path).save(tmp_path / "again.nc")
    for fit in (lq.load(path), lq.load(tmp_path / "again.nc")):
        xr.testing.assert_equal(fit.params, xr.load_dataset(path, group="estimate"))
        assert fit.n_replicates == 3
        assert "Fit it again" in " ".join(str(fit.summary()).split())
        for read in (fit.predict, fit.components, lambda fit=fit: fit.predict(archive.table())):
            with pytest.raises(ValueError, match="misread its formula"):
                read()
