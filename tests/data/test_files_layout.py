import csv as dialects
from itertools import permutations

import pandas as pd
import pytest

import lqmix_pm as lq

from .files import csv, read_quietly, values


@pytest.mark.parametrize("quoting", [dialects.QUOTE_ALL, dialects.QUOTE_NONNUMERIC])
@pytest.mark.parametrize(("outer", "inner"), [*permutations(",;\t| ", 2), (",", ",")])
def test_delimiters_inside_quotes_split_nothing(outer, inner, quoting, tmp_path):
    name = inner.join("abcd")
    cells = [inner.join(["x", '"y"', "z", "w"]), f"{name}{inner}e\nf", name]
    text = pd.DataFrame({"id": [1, 2, 3], name: cells}).to_csv(
        index=False, sep=outer, quoting=quoting, lineterminator="\n"
    )
    assert read_quietly(csv(tmp_path, text)).to_dict("list") == {"id": [1, 2, 3], name: cells}


def test_unquoted_lists_in_cells_do_not_become_the_delimiter(tmp_path):
    table = read_quietly(csv(tmp_path, "id,drugs,y\n1,a;b,2\n2,c;d,3\n3,e;f,4\n"))
    assert values(table["drugs"]) == ["a;b", "c;d", "e;f"]


@pytest.mark.parametrize("rows", ['1,2,"a\n1,3,"b"\n', '1,2,"a\n1,3,b\n1,4,c"\n'])
def test_stray_quotation_mark_swallows_no_row(rows, tmp_path):
    with pytest.raises(ValueError, match=r"Line 2 .* not closed"):
        lq.read_table(csv(tmp_path, "id,y,note\n" + rows))


def visits(prefix):
    return "id,x,y\n" + "".join(f"{prefix}{k // 3},{k}.5,{k % 4}\n" for k in range(30))


@pytest.mark.parametrize("prefix", ["", "P"])
@pytest.mark.parametrize(
    ("footer", "row"),
    [
        (",,\nAverage,1.5,2\nStd. dev.,1,1\n", 33),
        ("Median,1.5,2\nQ3,2,3\n", 32),
        ("N,30,30\nMin,0,0\nMax,9,3\n", 32),
        ("Total,1,2\nTotal,3,4\n", 32),
        (",Mean,2\n", 32),
        ("\n,450,43\n", 33),
        ("\nPromedio,1.5,2\n", 33),
    ],
)
def test_summary_rows_under_the_table_are_refused(prefix, footer, row, tmp_path):
    with pytest.raises(ValueError, match=f"Row {row} of a.csv is a summary"):
        lq.read_table(csv(tmp_path, visits(prefix) + footer))


def test_subtotal_inside_a_workbook_is_refused(tmp_path):
    table = pd.DataFrame({"id": [1, 1, "Subtotal", 2, 2], "y": [1, 2, 3, 4, 5]})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(ValueError, match=r"Row 4 of a\.xlsx is a summary"):
        lq.read_table(tmp_path / "a.xlsx")


def test_unknown_word_under_the_codes_gets_a_warning(tmp_path):
    with pytest.warns(lq.LQMixWarning, match="Row 32 of a.csv starts with 'Keskiarvo'"):
        lq.read_table(csv(tmp_path, visits("") + "Keskiarvo,1.5,2\n"))


@pytest.mark.parametrize(
    "cells",
    [["Ann", "Bob", "Max"], ["OR", "PA", "SD"], ["Q1", "Q2", "Total"] * 2, ["1", "2", "3", "NA"]],
)
def test_data_that_resemble_summaries_are_read(cells, tmp_path):
    path = csv(tmp_path, "name,y\n" + "".join(f"{cell},1\n" for cell in cells))
    assert len(read_quietly(path)) == len(cells)
