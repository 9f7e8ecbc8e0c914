import pandas as pd
import pyreadstat
import pytest
import rdata

import lqmix_pm as lq

from .files import SAMPLES, read_quietly, values


def stamps(*times, tz=None):
    return [time and pd.Timestamp(time, tz=tz) for time in times]


CLOCK = ("2021-01-01 00:30", "2021-07-01 00:30", None, "2021-03-01")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("long", [9007199254740993, 9007199254740995, None, -5]),
        ("berlin", stamps(*CLOCK, tz="Europe/Berlin")),
        ("parts", stamps(*CLOCK)),
        ("day", stamps("2021-01-01", None, "9999-12-31", "1900-01-01")),
        ("scaled", [-1, 0, None, 1]),
        ("pair.b", [5, 6, 7, 8]),
        ("arm", ["low", None, "high", "low"]),
        ("text", ["1", None, "3", "4"]),
        ("answer", [1, 2, None, None]),
    ],
)
def test_r_column_reads_as_r_shows_it(name, expected):
    assert values(read_quietly(SAMPLES / "columns.rds")[name]) == expected


def test_r_times_keep_their_local_day():
    assert read_quietly(SAMPLES / "columns.rds")["berlin"][0].day == 1


def test_r_columns_that_the_file_leaves_unclear_get_a_warning():
    with pytest.warns(lq.LQMixWarning) as caught:
        table = lq.read_table(SAMPLES / "unclear.rds")
    assert "'local' has no time zone" in str(caught[0].message)
    assert "'bytes' is of a class that only R can read" in str(caught[1].message)
    assert list(table) == ["id", "y", "local"]


def test_r_workspace_with_functions_and_models_gives_its_table():
    table = read_quietly(SAMPLES / "workspace.RData", missing=[-77])
    assert (values(table["id"]), values(table["y"])) == ([1, 2, 3, 4], [2.5, None, None, 4])


def test_sas_data_keep_codes_days_and_special_missing_values():
    table = read_quietly(SAMPLES / "trial.sas7bdat", missing=[-77])
    assert values(table["id"]) == ["001", "01", "1", None]
    assert table["visit"].dtype == "int64"
    assert values(table["day"]) == stamps("2021-01-30", "2021-01-31", None, "2021-02-02")
    assert values(table["y"]) == [2.5, None, None, 0]


@pytest.mark.parametrize(
    ("kind", "write", "shown_as", "stored"),
    [
        ("xpt", pyreadstat.write_xport, "DATE11.", 21_915),
        ("xpt", pyreadstat.write_xport, "MONYY7.", 21_915),
        ("xpt", pyreadstat.write_xport, "E8601DT19.", 21_915 * 86_400),
        ("xpt", pyreadstat.write_xport, "DTDATE9.", 21_915 * 86_400),
        ("xpt", pyreadstat.write_xport, "DTMONYY7.", 21_915 * 86_400),
        ("dta", pyreadstat.write_dta, "%tC", (21_915 * 86_400 + 27) * 1000),
        ("dta", pyreadstat.write_dta, "%tdDD/NN/CCYY", 21_915),
        ("dta", pyreadstat.write_dta, "%tcDDmonCCYY_HH:MM", 21_915 * 86_400_000),
        ("sav", pyreadstat.write_sav, "MOYR8", 159_690 * 86_400),
    ],
)
def test_dates_are_dates_in_any_display_format(kind, write, shown_as, stored, tmp_path):
    path = tmp_path / f"a.{kind}"
    write(pd.DataFrame({"t": [float(stored)]}), path, variable_format={"t": shown_as})
    assert values(read_quietly(path)["t"]) == stamps("2020-01-01")


def test_leap_seconds_of_stata_are_taken_out_from_the_day_they_fell(tmp_path):
    july = (pd.Timestamp("1972-07-01") - pd.Timestamp("1960-01-01")).total_seconds()
    table = pd.DataFrame({"t": [1000 * (july - 1), 1000 * (july + 1), None]})
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format={"t": "%tC"})
    wanted = stamps("1972-06-30 23:59:59", "1972-07-01", None)
    assert values(read_quietly(tmp_path / "a.dta")["t"]) == wanted


@pytest.mark.parametrize(
    ("kind", "write", "shown_as", "step"),
    [
        ("sav", pyreadstat.write_sav, "DTIME11", 1),
        ("sav", pyreadstat.write_sav, "TIME8", 1),
        ("xpt", pyreadstat.write_xport, "TIME8.", 1),
        ("xpt", pyreadstat.write_xport, "HHMM5.", 1),
        ("dta", pyreadstat.write_dta, "%tcHH:MM", 1000),
    ],
)
def test_durations_run_past_a_day_and_below_zero(kind, write, shown_as, step, tmp_path):
    path, hours = tmp_path / f"a.{kind}", [-2, 12, 36]
    table = pd.DataFrame({"t": [3600.0 * step * each for each in hours]})
    write(table, path, variable_format={"t": shown_as})
    assert values(read_quietly(path)["t"]) == [pd.Timedelta(hours=each) for each in hours]


@pytest.mark.parametrize("kind", ["dta", "xpt", "rds"])
@pytest.mark.parametrize(
    ("word", "encoding"), [("Казань", "cp1251"), ("東京", "euc_jp"), ("Zürich", "mac_roman")]
)
def test_stated_encoding_is_obeyed(kind, word, encoding, tmp_path):
    path, raw = tmp_path / f"a.{kind}", word.encode(encoding)
    table = pd.DataFrame({"site": ["#" * len(raw)]}, dtype=object)
    if kind == "dta":
        table.to_stata(path, version=117, write_index=False)
    elif kind == "xpt":
        pyreadstat.write_xport(table, path)
    else:
        rdata.write_rds(path, table, compression=None)
    # R marks the text as ASCII. Without a mark, it is in the encoding of the machine.
    marked = b"\0\4\0\x09" + len(raw).to_bytes(4) + b"#"
    content = path.read_bytes().replace(marked, b"\0\0" + marked[2:])
    path.write_bytes(content.replace(b"#" * len(raw), raw))
    assert values(read_quietly(path, encoding=encoding)["site"]) == [word]


def test_stated_encoding_overrules_the_code_page_of_an_spss_file(tmp_path):
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(pd.DataFrame({"site": ["######"]}), path)
    content = path.read_bytes().replace(b"######", "Казань".encode("cp1251"))
    content = content.replace(b"UTF-8", b"CP850")
    path.write_bytes(content.replace((65001).to_bytes(4, "little"), (850).to_bytes(4, "little")))
    assert values(read_quietly(path, encoding="cp1251")["site"]) == ["Казань"]


def test_stated_encoding_reaches_names_and_labels_and_spares_unicode(tmp_path):
    table = pd.DataFrame({"город": pd.Categorical(["Казань", "Тверь"])})
    table.to_stata(tmp_path / "new.dta", version=118, write_index=False)
    blank = pd.DataFrame({"zzzzz": pd.Categorical(["######", "*****"])})
    blank.to_stata(tmp_path / "old.dta", version=114, write_index=False)
    content = (tmp_path / "old.dta").read_bytes()
    for mark, word in {b"zzzzz": "город", b"######": "Казань", b"*****": "Тверь"}.items():
        content = content.replace(mark, word.encode("cp1251"))
    (tmp_path / "old.dta").write_bytes(content)
    for name in ("old.dta", "new.dta"):
        found = read_quietly(tmp_path / name, encoding="cp1251", labels=True)
        assert found.to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize(("shown_as", "unit", "first"), [("tm", "M", 718), ("tq", "Q", 238)])
def test_stata_months_and_quarters_are_consecutive_across_a_year(shown_as, unit, first, tmp_path):
    periods = pd.period_range(end="2020-01", periods=3, freq=unit).to_timestamp()
    path = tmp_path / "a.dta"
    pd.DataFrame({"t": periods}).to_stata(path, write_index=False, convert_dates={"t": shown_as})
    assert values(read_quietly(path)["t"]) == [first, first + 1, first + 2]


def test_transport_file_in_another_encoding_is_read_once_it_is_named(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"site": ["Z#rich"]}), path)
    path.write_bytes(path.read_bytes().replace(b"Z#rich", "Zürich".encode("latin-1")))
    with pytest.raises(ValueError, match="set encoding"):
        lq.read_table(path)
    assert values(read_quietly(path, encoding="latin-1")["site"]) == ["Zürich"]


@pytest.mark.parametrize("version", [5, 8])
def test_transport_file_with_two_tables_is_refused(version, tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"y": [1.5, 2]}), path, file_format_version=version)
    content = path.read_bytes()
    path.write_bytes(content + content[240:])  # without the header of the whole file
    with pytest.raises(ValueError, match="several tables"):
        lq.read_table(path)


@pytest.mark.parametrize("name", ["trial.sas7bdat", "tagged.dta", "columns.rds"])
def test_file_that_is_cut_short_is_called_damaged(name, tmp_path):
    content = (SAMPLES / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(ValueError, match="damaged"):
        lq.read_table(tmp_path / name)
