"""Choose a reader by the file's name, and treat what every reader returns alike."""

import datetime
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from . import binary, labelled, text
from .cells import Conventions, typed
from .grid import as_table
from .missing import Labels, Missing, warn_of_non_answers
from .r import read_r
from .summaries import refuse_summaries

_SHEETS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", ".bz2", ".xz", "")
_R = (".rda", ".rdata", ".rds")
_PARQUET = (".parquet", ".pq")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float | datetime.date] | None = None,
    labels: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R data file.

    Delimiters, encodings, titles, empty rows, padding, decimal commas, dates and the usual
    spellings of a missing value are recognised. What is ambiguous gets a message, and one of the
    options below settles it.

    Parameters
    ----------
    path : path
        The file. Its extension gives the format.
    sheet : str, optional
        The sheet of a workbook, or the table of an R file, if it has several.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    encoding : str, optional
        The encoding of a text, Stata, SPSS, SAS or R file that is not Unicode. Windows-1252 is the
        default for text files.
    missing : list, optional
        The words, numbers, dates or value labels that mean missing, in place of the usual words.
        Numbers match by value. Empty cells, and what the file declares missing, always are.
    labels : bool
        Whether value labels from Stata, SPSS or haven replace the codes, in fully labelled columns.
    """
    conventions = Conventions.checked(decimal, dayfirst, missing)
    return read_numbered(path, conventions, sheet, encoding, labels).reset_index(drop=True)


def read_numbered(
    path: str | os.PathLike[str],
    conventions: Conventions,
    sheet: str | None,
    encoding: str | None,
    labels: bool,
) -> pd.DataFrame:
    """Read a table whose index is the row's number as the file's own program shows it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name and the folder.")
    missing = Missing(conventions.missing, conventions.decimal)
    table, value_labels = _read(file, conventions, missing, sheet, encoding)
    for name in table:
        names = value_labels.get(name, {})
        if missing.named:
            table[name] = missing.blanked(table[name], names)
            value_labels[name] = names = missing.remaining(names)
        warn_of_non_answers(name, table[name], names)
    return labelled.with_labels(table, value_labels, labels, file.name)


def _read(
    file: Path, conventions: Conventions, missing: Missing, sheet: str | None, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    suffix = file.suffix.lower()
    if suffix in _TEXT + _SHEETS:
        is_text = suffix in _TEXT
        rows, delimiter = (
            text.read_rows(file, encoding) if is_text else (binary.read_sheet(file, sheet), None)
        )
        cells = as_table(rows, file.name)
        refuse_summaries(cells, missing, file.name)
        return typed(cells, conventions, missing, dot_is_usual=is_text and delimiter != ";"), {}
    if suffix in labelled.FORMATS:
        table, labels = labelled.read_labelled(file, encoding)
    elif suffix in _R:
        table, labels = read_r(file, sheet, encoding)
    elif suffix in _PARQUET:
        table, labels = binary.read_parquet(file), {}
    else:
        known = ", ".join(filter(None, (*_TEXT, *_SHEETS, *_PARQUET, *labelled.FORMATS, *_R)))
        raise ValueError(f"{file.name} has the unknown extension {suffix}. Known ones are {known}.")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1)), labels
