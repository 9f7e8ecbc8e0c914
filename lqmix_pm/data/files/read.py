"""Choose a reader by the file's name."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from . import binary, text
from .cells import Spelling, typed
from .grid import as_table

_SHEETS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz", "")
_LABELLED = (".dta", ".sav", ".zsav")
_R = (".rda", ".rdata", ".rds")
_PARQUET = (".parquet", ".pq")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    missing: Sequence[str] | None = None,
    labels: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or R data file.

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
        The encoding of a text file that is not Unicode. Windows-1252 is the default for those.
    missing : list of str, optional
        The spellings of a missing value, in place of the usual ones. Empty cells always are.
    labels : bool
        Whether Stata's and SPSS's value labels replace the codes, in fully labelled columns.
    """
    spelling = Spelling.checked(decimal, dayfirst, missing)
    return read_numbered(path, spelling, sheet, encoding, labels).reset_index(drop=True)


def read_numbered(
    path: str | os.PathLike[str],
    spelling: Spelling,
    sheet: str | None,
    encoding: str | None,
    labels: bool,
) -> pd.DataFrame:
    """Read a table whose index is the row's number as the file's own program shows it."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name and the folder.")
    suffix = file.suffix.lower()
    if suffix in _TEXT:
        grid, delimiter = text.read_cells(file, encoding)
        return typed(as_table(grid, file.name), spelling, dot_is_usual=delimiter != ";")
    if suffix in _SHEETS:
        return typed(
            as_table(binary.read_sheet(file, sheet), file.name), spelling, dot_is_usual=False
        )
    if suffix in _LABELLED:
        table = binary.read_labelled(file, labels)
    elif suffix in _R:
        table = binary.read_r(file, sheet)
    elif suffix in _PARQUET:
        table = binary.read_parquet(file)
    else:
        known = ", ".join(filter(None, _TEXT + _SHEETS + _PARQUET + _LABELLED + _R))
        raise ValueError(f"{file.name} has the unknown extension {suffix}. Known ones are {known}.")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))
