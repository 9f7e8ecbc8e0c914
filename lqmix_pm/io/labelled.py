"""Stata, SPSS and SAS files, and the value labels that they and R's copies of them carry."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from lqmix_pm.data.table import is_text, listing
from lqmix_pm.data.time.stored import as_times
from lqmix_pm.warning import warn

from .binary import DAMAGED, reading
from .cells import whole_if_possible
from .missing import Labels
from .size import require_in_proportion

FORMATS: dict[str, tuple[str, Any]] = {
    ".dta": ("Stata data", pyreadstat.read_dta),
    ".sav": ("SPSS data", pyreadstat.read_sav),
    ".zsav": ("SPSS data", pyreadstat.read_sav),
    ".sas7bdat": ("SAS data", pyreadstat.read_sas7bdat),
    ".xpt": ("SAS transport data", pyreadstat.read_xport),
}


def read_labelled(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """Return the table and its labels, both without what the file itself declares missing."""
    kind, read = FORMATS[path.suffix.lower()]
    program = kind.split()[0]
    with reading(path, kind, DAMAGED + " If its text is not Unicode, set encoding."):
        # Latin-1 keeps every byte, for Python to decode: the library has other names for encodings.
        recoded = encoding if encoding and not _is_unicode(path, program) else None
        options = {"encoding": "ISO-8859-1"} if recoded else {}
        # Only on request does SPSS's reader say which codes are missing.
        asked = {} if program == "SAS" else {"user_missing": True}
        _, details = read(str(path), metadataonly=True, **asked, **options)
        require_in_proportion(path, (details.number_rows or 0) * details.number_columns, "cells")
        table, _ = read(str(path), disable_datetime_conversion=True, **options)

        def decoded(value: Any) -> Any:
            if recoded and isinstance(value, str):
                return value.encode("latin-1").decode(recoded)
            return value

        columns: dict[str, pd.Series] = {}
        labels: dict[str, Labels] = {}
        for name, column in table.items():
            if is_text(column):  # which includes integers with gaps
                column = column.mask(column == "").map(decoded)  # empty text is missing
            column = as_times(column, program, details.original_variable_types[name] or "")
            declared = details.missing_ranges.get(name, [])
            columns[decoded(name)] = whole_if_possible(column)
            labels[decoded(name)] = {
                decoded(code): decoded(label)
                for code, label in details.variable_value_labels.get(name, {}).items()
                if isinstance(code, str) == is_text(column)  # among numbers, "a" is Stata's .a
                and not any(each["lo"] <= code <= each["hi"] for each in declared)
            }
    if read is pyreadstat.read_xport:
        _require_one_member(path)
    return pd.DataFrame(columns), labels


def _is_unicode(path: Path, program: str) -> bool:
    if program == "SPSS":
        return pyreadstat.read_sav(str(path), metadataonly=True)[1].file_encoding == "UTF-8"
    with path.open("rb") as file:  # Stata has been since its format 118
        return re.match(rb"<stata_dta><header><release>(?!117)", file.read(40)) is not None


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
