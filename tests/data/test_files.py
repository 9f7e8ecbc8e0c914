import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import lqmix_pm as lq

CLEAN = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "day": pd.to_datetime(["2020-01-05", "2020-02-17", "2020-01-05", "2020-03-01"]),
        "arm": ["Zürich", "Zürich", "none", "none"],
        "y": [1.5, np.nan, -1234.25, 0.125],
    }
)


def text(date_format="%Y-%m-%d", **options):
    return CLEAN.to_csv(index=False, date_format=date_format, lineterminator="\n", **options)


def assert_clean(table):
    assert table["day"].dtype.kind == "M"
    pd.testing.assert_frame_equal(table, CLEAN, check_dtype=False, check_column_type=False)


@pytest.mark.parametrize(
    "content",
    [
        text().encode(),
        text(sep=";", decimal=",").encode("cp1252"),
        text(sep="\t").encode("utf-16"),
        text(sep="\t", decimal=",").encode("utf-16-le"),
        text(decimal=",").encode("utf-8-sig"),
        text(sep="|").replace("\n", "\r\n").encode(),
        text().replace("\n", "\r").encode(),
        text(sep=" ", na_rep="NA").encode(),
        ("sep=;\n" + text(sep=";")).encode(),
        ("Trial data, final\nExported,2020,,\n\n" + text() + ",,,\n\n").encode(),
        text().replace("\n", "\n\n").replace(",", " , ").encode(),
        text().replace("\n", ",\n").encode(),
        text(sep=";", decimal=",").replace("-1234", "\u22121.234").encode(),
        *(text(na_rep=word).encode() for word in ("NA", "n/a", ".", "NULL", "#N/A", "-", "None")),
        *(
            text(pattern).encode()
            for pattern in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y")
        ),
        gzip.compress(text().encode(), mtime=0),  # workers must agree on the bytes, which name it
    ],
)
def test_file_as_people_save_it_reads_as_the_clean_one(content, tmp_path):
    (tmp_path / "data.csv").write_bytes(content)
    assert_clean(lq.read_table(tmp_path / "data.csv"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("data.xlsx", lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1)),
        ("data.parquet", CLEAN.to_parquet),
        ("data.dta", lambda path: CLEAN.to_stata(path, write_index=False, version=118)),
        ("data.sav", lambda path: pyreadstat.write_sav(CLEAN, path)),
    ],
)
def test_other_formats_read_as_the_clean_one(name, write, tmp_path):
    write(tmp_path / name)
    assert_clean(lq.read_table(tmp_path / name))


@pytest.mark.parametrize("sep", [",", " ", "\t"])
def test_row_names_from_r_do_not_shift_the_columns(sep, tmp_path):
    path = tmp_path / "data.txt"
    path.write_text('"id"_"y"\n"1"_7_1.5\n"3"_7_NA\n'.replace("_", sep))
    table = lq.read_table(path)
    assert (table["id"].tolist(), table["y"].fillna(0).tolist()) == ([7, 7], [1.5, 0])
    # Repeated first cells are no row names: here a value holds the delimiter.
    path.write_text('"id"_"t"_"y"\n"1"_1_7_5\n"1"_2_7_25\n'.replace("_", sep))
    with pytest.raises(ValueError, match="more cells than the header"):
        lq.read_table(path)


def test_r_files_are_read_and_several_tables_need_a_choice(tmp_path):
    table = CLEAN[["id", "y"]]
    rdata.write_rds(tmp_path / "one.rds", table)
    rdata.write_rda(tmp_path / "two.rda", {"a": table, "b": table.iloc[:2]})
    pd.testing.assert_frame_equal(
        lq.read_table(tmp_path / "one.rds"), table, check_column_type=False
    )
    with pytest.raises(ValueError, match=r"'a', 'b'\. Set sheet"):
        lq.read_table(tmp_path / "two.rda")
    assert len(lq.read_table(tmp_path / "two.rda", sheet="b")) == 2


def test_value_labels_replace_codes_only_on_request(tmp_path):
    labels = {"arm": {1: "low", 2: "mid", 3: "high"}}
    pyreadstat.write_sav(
        pd.DataFrame({"arm": [3, 1, 2]}), tmp_path / "a.sav", variable_value_labels=labels
    )
    with pytest.warns(lq.LQMixWarning, match=r"C\(arm\)"):
        assert lq.read_table(tmp_path / "a.sav")["arm"].tolist() == [3, 1, 2]
    assert lq.read_table(tmp_path / "a.sav", labels=True)["arm"].tolist() == ["high", "low", "mid"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "", "holds no table"),
        ("a.csv", "1,2,3\n4,5,6\n", "no header"),
        ("a.csv", "a,b,a\n1,2,3\n", "several columns named 'a'"),
        ("a.csv", "a,b,c\n1,2,3\n1,2,3\n1,2,3,5\n1,2,3\n", "Row 4 .* more cells"),
        ("a.csv", "a,b,c\n1,2,3\n1,2,3\n1,2", "Row 4 .* fewer cells"),
        ("a.csv", 'a,b,c\n1,2,3\n1,2,"3\n1,2,3\n1,2,3\n', "Line 3 .* not closed"),
        ("a.csv", "a,b,c\n1,2,3\n1,2,3\nTotal,4,6\n", "Row 4 .* summary"),
        ("a.csv", "a;b\n1;1,234\n2;5,678\n", "'b' holds '1,234'.*Set decimal"),
        ("a.csv", "a;b\n1;1.234\n2;5.678\n", "'b' holds '1.234'.*Set decimal"),
        ("a.csv", "a,b\n1,2\n1,\x002\n", "Line 3 .* zero byte"),
        ("a.docx", "a,b", "unknown extension"),
        *(
            (f"a.{kind}", "a,b\n1,2\n", "cannot be read as")
            for kind in ("xlsx", "dta", "sav", "rda", "parquet")
        ),
    ],
)
def test_ambiguous_or_broken_file_gets_a_message(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        lq.read_table(tmp_path / name)


def test_options_settle_what_is_ambiguous(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("id;day;y\n01;01/02/2024;1,234\n1;03/04/2024;-99\n")
    with pytest.warns(lq.LQMixWarning, match="set dayfirst"):
        assert lq.read_table(path, decimal=".")["y"].tolist() == [1234, -99]
    table = lq.read_table(path, decimal=",", dayfirst=True, missing=["-99"])
    assert table["id"].tolist() == ["01", "1"]
    assert table["day"].dt.month.tolist() == [2, 4]
    assert table["y"].fillna(0).tolist() == [1.234, 0]


def test_stray_word_among_decimal_commas_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("x;y\n1,5;1\n2,5;3\nabout 3;2\n4,5;7\n")
    with pytest.raises(ValueError, match="row 2 holds the text 'about 3'"):
        lq.lqr("y ~ x", lq.read_table(tmp_path / "a.csv"))
