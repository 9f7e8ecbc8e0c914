"""Stata, SPSS and SAS files, and the value labels that they and R's copies of them carry."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from lqmix_pm.data.table import is_text, listing
from lqmix_pm.warning import warn

from .binary import DAMAGED, reading
from .cells import whole_if_possible
from .missing import Labels
from .size import require_in_proportion

FORMATS = {
    ".dta": ("Stata data", "read_dta"),
    ".sav": ("SPSS data", "read_sav"),
    ".zsav": ("SPSS data", "read_sav"),
    ".sas7bdat": ("SAS data", "read_sas7bdat"),
    ".xpt": ("a SAS transport file", "read_xport"),
}
# Days and instants may be shown in any of these formats, and pyreadstat knows only the commonest.
# Stata's weeks, months and quarters are left as its own consecutive numbers.
_DAYS = re.compile(
    r"%-?t?d.*|(DATE|[AEJS]DATE|MOYR|[QW]K?YR|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY"
    r"|YYMON|WORDDAT[EX]|WEEKDAT[EX]|(E|B|IS)8601DA)\d*\.?",
    re.IGNORECASE,
)
_INSTANTS = re.compile(r"%-?tc.*|(DATETIME|DATEAMPM|YMDHMS|(E|B|IS)8601DT)[\d.]*", re.IGNORECASE)


def read_labelled(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Return the table and its labels, both without what the file itself declares missing."""
    import pyreadstat

    kind, function = FORMATS[path.suffix.lower()]
    read, is_sas = getattr(pyreadstat, function), "SAS" in kind
    with reading(path, kind, DAMAGED + " If its text is not Unicode, set encoding." * is_sas):
        # Stata's and SPSS's files name their encoding, and a transport file never does.
        options = {"encoding": codecs.lookup(encoding).name} if encoding and is_sas else {}
        # Only on request does SPSS's reader say which codes are missing.
        asked = {} if is_sas else {"user_missing": True}
        _, details = read(str(path), metadataonly=True, **asked, **options)
        require_in_proportion(path, (details.number_rows or 0) * details.number_columns, "cells")
        formats = set(filter(None, details.original_variable_types.values()))
        table, _ = read(
            str(path),
            dates_as_pandas_datetime=True,
            extra_date_formats=list(filter(_DAYS.fullmatch, formats)),
            extra_datetime_formats=list(filter(_INSTANTS.fullmatch, formats)),
            **options,
        )
    if function == "read_xport":
        _require_one_member(path)
    labels: dict[str, Labels] = {}
    for name in table:
        column = table[name]
        if is_text(column):  # which includes integers with gaps
            column = column.mask(column == "").infer_objects()  # these programs' missing text
        table[name] = whole_if_possible(column)
        declared = details.missing_ranges.get(name, [])
        labels[name] = {
            code: label
            for code, label in details.variable_value_labels.get(name, {}).items()
            if isinstance(code, str) == is_text(column)  # among numbers, "a" is Stata's .a
            and not any(each["lo"] <= code <= each["hi"] for each in declared)
        }
    return table, labels


def _require_one_member(path: Path) -> None:
    """The library would read the headers of a second table as rows of the first."""
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) ", path.read_bytes())) > 1:
        raise ValueError(f"{path.name} holds several tables. Export each to a file of its own.")


def with_labels(
    table: pd.DataFrame, labels: Mapping[str, Labels], wanted: bool, file: str
) -> pd.DataFrame:
    """Replace the codes of fully labelled columns if that is `wanted`, or say that they stay."""
    coded = []
    for name, names in labels.items():
        column = table[name]
        if names and column.dropna().isin(list(names)).all():
            levels = [names[code] for code in sorted(names)]
            if wanted and len(set(levels)) == len(levels):
                table[name] = pd.Categorical(column.map(names), levels, ordered=True)
            elif column.nunique() > 2:
                coded.append(name)
    if coded:
        warn(
            f"{listing(coded)} in {file} keep their numeric codes. For categories, write "
            f"C({coded[0]}) in the formula, or set labels."
        )
    return table
