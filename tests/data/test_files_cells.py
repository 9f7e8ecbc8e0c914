import datetime

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import lqmix_pm as lq

from .files import csv, csv_column, read_quietly, values


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("id", ["3.1", "3.10", "3.2"]),
        ("SubjectNo", ["2019.1", "2019.10", "2020.2"]),
        ("mouse", [f"4.{k}" for k in range(1, 13)]),
        ("sample_id", ["1e3", "1000", "7"]),
        ("patient", ["2001-1", "2001-01", "2001-2"]),
        ("mouse", ["1001-01", "1001-02", "1002-01"]),
        ("mouse", ["007", "7", "A7"]),
        ("mouse", ["123456789012345678901", "123456789012345678902", "5"]),
        ("id", ["12345678901234567.0", "12345678901234568.0"]),
    ],
)
def test_codes_that_differ_as_text_stay_different(name, codes, tmp_path):
    assert values(read_quietly(csv_column(tmp_path, name, codes))[name]) == codes


@pytest.mark.parametrize("name", ["y", "patient_weight", "price per unit"])
def test_measurement_spelled_in_two_ways_stays_a_number(name, tmp_path):
    table = read_quietly(csv_column(tmp_path, name, ["70.5", "70.50", "68"]))
    assert values(table[name]) == [70.5, 70.5, 68]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mouse,y\n1.1,3\n1.10,4\n", "'1.1' and '1.10', which are read as one number"),
        ("y,well\n3,1E5\n4,10E4\n", "'1E5' and '10E4'"),
        ("y,id\n3,7\n4,7.0\n", "'7' and '7.0'"),
        ("id,y\n1.23457E+17,3\n1.23457E+17,4\n", "how a spreadsheet rounds a long code"),
    ],
)
def test_codes_that_may_have_merged_get_a_warning(text, message, tmp_path):
    with pytest.warns(lq.LQMixWarning, match=message):
        lq.read_table(csv(tmp_path, text))


def test_text_code_and_number_in_a_workbook_stay_different(tmp_path):
    pd.DataFrame({"id": ["1.10", 1.1, 2], "y": 1}).to_excel(tmp_path / "a.xlsx", index=False)
    assert values(read_quietly(tmp_path / "a.xlsx")["id"]) == ["1.10", "1.1", "2"]


def test_long_codes_with_a_gap_keep_their_digits_in_parquet(tmp_path):
    codes = [2**60 + 1, None, 2**60 + 2]
    parquet.write_table(pa.table({"id": codes}), tmp_path / "a.parquet")
    assert values(read_quietly(tmp_path / "a.parquet")["id"]) == codes


def times(folder, cells, **options):
    return read_quietly(csv_column(folder, "t", cells), **options)["t"]


@pytest.mark.parametrize(
    "cells",
    [
        ["9.2023", "10.2023", "11.2023", "1.2024"],
        ["09.2023", "10.2023", "11.2023", "01.2024"],
        ["2023.9", "2023.10", "2023.11", "2024.1"],
        ["2023.09", "2023.1", "2023.11", "2024.01"],
    ],
)
def test_month_and_year_around_a_dot_are_dates(cells, tmp_path):
    months = times(tmp_path, cells).dt.strftime("%Y-%m")
    assert months.tolist() == ["2023-09", "2023-10", "2023-11", "2024-01"]


@pytest.mark.parametrize(
    "cells", [["2023.0", "2023.5"], ["2023.1", "2023.2"], ["1.2000", "2.2000"]]
)
def test_decimals_that_resemble_months_stay_numbers(cells, tmp_path):
    assert times(tmp_path, cells).tolist() == list(map(float, cells))


@pytest.mark.parametrize("cells", [["30/12/99", "02/01/00"], ["30DEC99", "02JAN00"]])
def test_two_digit_years_run_across_2000(cells, tmp_path):
    assert times(tmp_path, cells).dt.strftime("%F").tolist() == ["1999-12-30", "2000-01-02"]


def test_two_digit_years_far_in_the_future_are_of_the_last_century(tmp_path):
    path = csv_column(tmp_path, "t", ["15/06/66", "15/06/70", "15/06/01"])
    with pytest.warns(lq.LQMixWarning, match="two-digit years.*1966 to 2001"):
        assert lq.read_table(path)["t"].dt.year.tolist() == [1966, 1970, 2001]


def test_two_digit_year_of_a_planned_visit_stays_in_the_future(tmp_path):
    year = datetime.date.today().year + 3
    with pytest.warns(lq.LQMixWarning, match="two-digit years"):
        table = lq.read_table(csv_column(tmp_path, "t", [f"15/06/{year % 100}"]))
    assert table["t"][0].year == year


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["24-01-05", "24-02-20"], "If the year comes first"),
        (["25/01/2024", "01/25/2024"], "'25/01/2024' with the day first and '01/25/2024'"),
        (["25/01/2024", "31/02/2024"], "'31/02/2024', which is no date"),
        (["2023.9", "2023.1", "2023.11"], "January or October"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "'2024-01-01 11:00' among times with a"),
        (["2024-01-01T00:30+01:00", "2024-07-01T00:30+02:00"], "falls on another day"),
    ],
)
def test_doubtful_times_get_a_warning(cells, message, tmp_path):
    with pytest.warns(lq.LQMixWarning, match=message):
        lq.read_table(csv_column(tmp_path, "t", cells))


@pytest.mark.parametrize("mark", "/.-")
@pytest.mark.parametrize(("dayfirst", "odd"), [(False, "25/03/2021"), (True, "03/25/2021")])
def test_dayfirst_is_obeyed_and_a_cell_against_it_is_named(mark, dayfirst, odd, tmp_path):
    usual, odd = "04/03/2021".replace("/", mark), odd.replace("/", mark)
    assert times(tmp_path, [usual], dayfirst=dayfirst)[0].month == (3 if dayfirst else 4)
    with pytest.raises(ValueError, match=f"{odd}', which is no date with dayfirst={dayfirst}"):
        times(tmp_path, [usual, odd], dayfirst=dayfirst)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-01-01T00:00+01:00", "2024-07-01T00:00+02:00"], ["2024-01-01", "2024-07-01"]),
        (["2024-01-01T00:30+09:00"], ["2024-01-01T00:30+09:00"]),
        (["2024-01-01T10:00+01:00", "2024-01-01T10:00Z"], ["2024-01-01T09Z", "2024-01-01T10Z"]),
    ],
)
def test_times_with_an_offset_keep_their_day(cells, expected, tmp_path):
    assert list(map(str, times(tmp_path, cells))) == [str(pd.Timestamp(t)) for t in expected]
