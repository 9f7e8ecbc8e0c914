import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import lqmix_pm as lq

from .files import SAMPLES, csv, csv_column, read_quietly, values

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False, float_format="%.3f"),
    "txt": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, path: rdata.write_rds(path, table.astype({"arm": object})),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("missing", [["-88", "999.5", "lost"], [-88.0, "999.50", " Lost"]])
def test_named_missing_values_match_by_value_in_every_format(kind, missing, tmp_path):
    table = pd.DataFrame({"n": [-88, 88, 3], "y": [0.25, -88, 999.5], "arm": ["a", "lost", "b"]})
    WRITERS[kind](table.assign(id=[1, 2, 3]), tmp_path / f"a.{kind}")
    table = read_quietly(tmp_path / f"a.{kind}", missing=missing)
    assert values(table["n"]) == [None, 88, 3]
    assert values(table["y"]) == [0.25, None, None]
    assert values(table["arm"]) == ["a", None, "b"]


def test_named_missing_value_matches_single_precision_categories_and_dates(tmp_path):
    table = pd.DataFrame(
        {
            "y": np.array([-99.9, 1], "float32"),
            "arm": pd.Categorical(["a", "lost"]),
            "day": pd.to_datetime(["1900-01-01", "2020-01-01"]),
            "id": [2**60 + 1, -9],
        }
    )
    table.to_parquet(tmp_path / "a.parquet")
    missing = [-99.9, "lost", datetime.date(1900, 1, 1), -9]
    table = read_quietly(tmp_path / "a.parquet", missing=missing)
    assert values(table["y"]) == [None, 1]
    assert table["arm"].cat.categories.tolist() == ["a"]
    assert table["day"].isna().tolist() == [True, False]
    assert values(table["id"]) == [2**60 + 1, None]


def test_named_missing_value_follows_the_decimal_mark(tmp_path):
    path = csv(tmp_path, "id;y\n1;9,999\n2;9999\n")
    assert values(read_quietly(path, decimal=",", missing=["9,999"])["y"]) == [None, 9999]


@pytest.mark.parametrize(("labels", "answers"), [(False, [1, 2]), (True, ["yes", "no"])])
def test_tagged_missing_values_of_stata_are_missing(labels, answers):
    table = read_quietly(SAMPLES / "tagged.dta", labels=labels)
    assert values(table["answer"]) == [*answers, None, None]
    assert values(table["y"]) == [2.5, None, 2, 3]


def test_user_defined_missing_values_of_spss_are_missing_and_no_level(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"answer": [1, 2, 7, 95], "site": ["a", "x", "b", "a"]}),
        tmp_path / "a.sav",
        variable_value_labels={"answer": {1: "yes", 2: "no", 7: "Refused"}},
        missing_ranges={"answer": [7, {"lo": 90, "hi": 99}], "site": ["x"]},
    )
    table = read_quietly(tmp_path / "a.sav", labels=True)
    assert values(table["answer"]) == ["yes", "no", None, None]
    assert table["answer"].cat.categories.tolist() == ["yes", "no"]
    assert values(table["site"]) == ["a", None, "b", "a"]


def labelled_file(folder, code, label):
    table = pd.DataFrame({"hours": [35, code, 40, 20]})
    pyreadstat.write_dta(table, folder / "a.dta", variable_value_labels={"hours": {code: label}})
    return folder / "a.dta"


@pytest.mark.parametrize(
    ("code", "label"),
    [(997, "Refused"), (98, "98. Don't know"), (0, "Not applicable (retired)"), (-2, "ei vastaa")],
)
def test_code_labelled_as_a_non_answer_gets_a_warning_until_it_is_named(code, label, tmp_path):
    path = labelled_file(tmp_path, code, label)
    with pytest.warns(lq.LQMixWarning, match=f"'hours' holds {code}, labelled.*set missing"):
        lq.read_table(path)
    for missing in (code, label):
        assert values(read_quietly(path, missing=[missing])["hours"]) == [35, None, 40, 20]


@pytest.mark.parametrize("label", ["80 or more", "Refused treatment", "Missing teeth"])
def test_labelled_answer_gets_no_warning(label, tmp_path):
    assert read_quietly(labelled_file(tmp_path, 80, label))["hours"][1] == 80


def test_code_spelled_like_a_missing_value_gets_a_warning(tmp_path):
    path = csv_column(tmp_path, "region", ["EU", "NA", "AS"])
    with pytest.warns(lq.LQMixWarning, match="'region' holds 'NA' among codes"):
        lq.read_table(path)
    assert values(read_quietly(path, missing=[""])["region"]) == ["EU", "NA", "AS"]
    path = csv_column(tmp_path, "region", ["Europe", "NA", "Asia"])
    assert values(read_quietly(path)["region"]) == ["Europe", None, "Asia"]
