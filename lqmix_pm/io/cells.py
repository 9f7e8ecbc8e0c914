"""Give each column of cells its type: codes, truth values, numbers, dates or text."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.time.dates import as_dates, dotted_months

from .codes import are_codes, is_code_name
from .missing import Missing, warn_of_lost_levels
from .numerals import evident_marks, number


class Conventions(NamedTuple):
    """What the user has settled about a file."""

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: frozenset[str] | None = None

    @classmethod
    def checked(
        cls,
        decimal: str | None,
        dayfirst: bool | None,
        missing: Iterable[object] | str | float | None,
    ) -> "Conventions":
        check_choice("decimal", decimal, (".", ",", None))
        if dayfirst not in (True, False, None):
            raise ValueError(f"dayfirst must be True, False or None; got {dayfirst!r}.")
        if missing is None:
            return cls(decimal, dayfirst)
        if isinstance(missing, dict):
            raise ValueError("missing must be a list of values, which holds for every column.")
        if isinstance(missing, str) or not isinstance(missing, Iterable):
            missing = [missing]
        return cls(decimal, dayfirst, frozenset(str(word).strip().lower() for word in missing))


class _Column(NamedTuple):
    """A column as its distinct cells, each of which is read once. Missing ones are left out."""

    name: str
    rows: np.ndarray  # for each row, the index of its cell
    text: pd.Series  # the cells, if the column is text
    values: pd.Series  # the cells, if it is anything else: "none" is missing then
    dropped: pd.Series


def typed(
    table: pd.DataFrame, conventions: Conventions, missing: Missing, dot_is_usual: bool
) -> pd.DataFrame:
    columns = [_distinct(str(name), table[name], missing) for name in table]
    # Months and codes only look like numbers, and say nothing of the file's decimal mark.
    read = {column.name: _months_or_codes(column, column is columns[0]) for column in columns}
    rest = [column for column in columns if read[column.name] is None]
    marks = {column.name: evident_marks(column.values.iloc[:5000]) for column in rest}
    in_file = set().union(*marks.values())
    result = {}
    for column in columns:
        if (values := read[column.name]) is None:
            evident = (
                {conventions.decimal} if conventions.decimal else marks[column.name] or in_file
            )
            values = _convert(column, evident, dot_is_usual, conventions.dayfirst)
        if values.dtype == object and missing.named is None:
            warn_of_lost_levels(column.name, column.dropped, column.text.tolist())
        values = values.reindex(column.rows).set_axis(table.index)
        if values.dtype == object:
            values = values.where(values.notna(), None)
        result[column.name] = whole_if_possible(values)
    return pd.DataFrame(result).dropna(how="all")


def _distinct(name: str, cells: pd.Series, missing: Missing) -> _Column:
    rows, found = pd.factorize(cells.to_numpy())
    distinct = pd.Series(found, dtype=object, name=name)
    is_text = np.array([not missing.is_cell(cell) for cell in found], bool)
    is_value = np.array([not missing.is_cell(cell, among_numbers=True) for cell in found], bool)
    return _Column(name, rows, distinct[is_text], distinct[is_value], distinct[~is_text])


def _months_or_codes(column: _Column, is_first: bool) -> pd.Series | None:
    name, cells = column.name, column.values
    if not is_code_name(name) and (months := dotted_months(cells)) is not None:
        return months
    counts: Counter[str] = Counter()
    for cell, n_rows in zip(
        cells.tolist(), np.bincount(column.rows)[cells.index].tolist(), strict=True
    ):
        counts[_as_shown(cell)] += n_rows
    return column.text.map(_as_shown).astype(object) if are_codes(name, counts, is_first) else None


def _as_shown(cell: object) -> str:
    """Write a cell as a spreadsheet does, which keeps 15 digits of a number."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _convert(
    column: _Column, marks: set[str], dot_is_usual: bool, dayfirst: bool | None
) -> pd.Series:
    name, cells = column.name, column.values
    if cells.empty:
        return column.text if len(column.text) else cells.astype(float)
    if all(str(cell).lower() in ("true", "false") for cell in cells):
        return cells.map(lambda cell: float(str(cell).lower() == "true"))
    read = [number(name, c, marks, dot_is_usual) if isinstance(c, str) else c for c in cells]
    is_number = np.array([isinstance(value, int | float) for value in read])
    numbers = pd.Series(read, cells.index, dtype=object)
    if is_number.all():
        is_long = all(isinstance(value, int) for value in read) and numbers.abs().max() > 2**53
        return column.text if is_long else numbers.astype(float)
    if (days := as_dates(cells, dayfirst)) is not None:
        return column.text if is_code_name(name) and days.duplicated().any() else days
    # Mostly numbers: read those, so that a later message can point at the stray word.
    return numbers.where(is_number, cells) if is_number.mean() > 0.5 else column.text


def whole_if_possible(column: pd.Series) -> pd.Series:
    """Return integers for floats that are all whole, in formats that do not tell the two apart."""
    if column.dtype.kind != "f":
        return column
    values = column.to_numpy()
    is_whole = (np.abs(values) <= 2**53).all() and (values % 1 == 0).all()
    return column.astype(np.int64) if is_whole else column
