"""Give each column of cells its type: numbers, dates, truth values or text."""

import datetime
import re
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...warning import warn
from ..specification import check_choice

_MISSING = {
    "na", "n/a", "n.a.", "n.a", "nan", "null", "<na>", "nat", "\\n", ".", "..", "-", "--", "\u2013",
    "\u2014", "?", "#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#num!",
}  # fmt: skip
# Among text, these may be real levels: a treatment can be "none".
_MISSING_AMONG_NUMBERS = {"none", "nil", "missing", "unknown"}
_SENTINELS = (-99, -999, -9999)


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '\u2019\xa0\u202f\u2009]\d{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_PLAIN_DATES = [
    "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d%b%Y", "%d-%b-%y", "%b-%y",
    *(pattern.replace("%b", month) for month in ("%b", "%B")
      for pattern in ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%A, %b %d, %Y")),
]  # fmt: skip


class Spelling(NamedTuple):
    """What the user has settled about a file."""

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: frozenset[str] | None = None

    @classmethod
    def checked(cls, decimal: Any, dayfirst: Any, missing: Sequence[Any] | None) -> "Spelling":
        check_choice("decimal", decimal, (".", ",", None))
        words = [missing] if isinstance(missing, str) else missing
        return cls(
            decimal, dayfirst, None if words is None else frozenset(str(w).lower() for w in words)
        )


def typed(table: pd.DataFrame, spelling: Spelling, dot_is_usual: bool) -> pd.DataFrame:
    distinct = {name: pd.factorize(table[name]) for name in table}
    marks = {name: _evident_marks(values) for name, (_, values) in distinct.items()}
    in_file = set().union(*marks.values())
    columns = {}
    for name, (codes, values) in distinct.items():
        evident = {spelling.decimal} if spelling.decimal else marks[name] or in_file
        cells = [None if _is_missing(cell, spelling, False) else cell for cell in values]
        column = _convert(str(name), cells, evident, dot_is_usual, spelling)
        columns[name] = column.iloc[codes].set_axis(table.index)
    return pd.DataFrame(columns).dropna(how="all")


def _is_missing(cell: Any, spelling: Spelling, among_numbers: bool) -> bool:
    if spelling.missing is not None:
        return (
            cell is None or cell == "" or str(cell).lower().removesuffix(".0") in spelling.missing
        )
    word = cell.lower() if isinstance(cell, str) else cell
    return (
        word in (None, "") or word in _MISSING or (among_numbers and word in _MISSING_AMONG_NUMBERS)
    )


def _evident_marks(values: Any) -> set[str]:
    """Return the decimal marks that some cell of a mostly numeric column can only be read with."""
    readings = [
        [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        for cell in values[:5000]
        if isinstance(cell, str)
    ]
    is_numeric = 2 * sum(map(bool, readings)) >= len(readings)
    return {marks[0] for marks in readings if len(marks) == 1 and is_numeric}


def _convert(
    name: str, cells: list[Any], marks: set[str], dot_is_usual: bool, spelling: Spelling
) -> pd.Series:
    strict = [None if _is_missing(cell, spelling, True) else cell for cell in cells]
    present = [cell for cell in strict if cell is not None]
    if not present:
        return pd.Series(cells, dtype=object if any(cells) else float)
    if all(str(cell).lower() in ("true", "false") for cell in present):
        flags = [cell if cell is None else float(str(cell).lower() == "true") for cell in strict]
        return _whole(pd.Series(flags))

    numbers = [_number(name, cell, marks, dot_is_usual) for cell in strict]
    read = [number for number in numbers if isinstance(number, int | float)]
    if len(read) == len(present):
        padded = any(isinstance(cell, str) and re.match(r"0\d", cell) for cell in present)
        is_long = max(map(abs, read)) > 2**53 and all(isinstance(n, int) for n in read)
        if is_long or (padded and len(set(read)) < len(set(present))):
            return pd.Series(cells, dtype=object)  # ids that numbers would merge
        if (low := min(read)) in _SENTINELS and sum(number < 0 for number in read) == 1:
            warn(
                f"Column {name!r} holds {low:g} and no other negative number. "
                "If it marks a missing value, set missing."
            )
        return _whole(pd.Series(numbers, dtype=float))
    dates = _dates(name, pd.Series(strict, dtype=object), spelling.dayfirst)
    if dates is not None:
        return dates
    # Mostly numbers: read those, so that a later message can point at the stray word.
    return pd.Series(numbers if 2 * len(read) > len(present) else cells, dtype=object)


def _whole(values: pd.Series) -> pd.Series:
    return (
        values.astype(np.int64) if ((values % 1 == 0) & (values.abs() <= 2**53)).all() else values
    )


def _number(name: str, cell: Any, marks: set[str], dot_is_usual: bool) -> Any:
    """Return the cell as a number, or as it is if it is none."""
    if not isinstance(cell, str):
        return cell
    if re.fullmatch(r"[-+]?inf(inity)?", cell, re.IGNORECASE):
        return float(cell)
    readings = {}
    for mark, pattern in _NUMBER.items():
        if pattern.fullmatch(cell):
            plain = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("\u2212", "-")).replace(mark, ".")
            readings[mark] = int(plain) if plain.lstrip("+-").isdigit() else float(plain)
    if len(marks) == 1:
        return readings.get(next(iter(marks)), cell)
    if len(set(readings.values())) > 1 and (marks or "," in cell or not dot_is_usual):
        raise ValueError(
            f"Column {name!r} holds {cell!r}, which is {readings['.']} with a decimal point and "
            f"{readings[',']} with a decimal comma. Set decimal to '.' or ','."
        )
    return next(iter(readings.values()), cell)


def _dates(name: str, cells: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    present = cells.dropna()
    if all(isinstance(cell, datetime.date) for cell in present):
        return pd.to_datetime(cells)
    text = cells.map(str, na_action="ignore")
    first = str(present.iloc[0])
    if not re.search(r"\d\d", first) or len(first) < 6:
        return None
    if re.match(r"\d{4}-\d\d?(\D|$)", first):
        has_zone = bool(re.search(r"\d:\d\d.*(Z|[-+]\d\d:?\d\d)$", first))
        return _parsed(text, "ISO8601", has_zone)
    day, month = "%d{0}%m{0}{1}", "%m{0}%d{0}{1}"
    orders = [day, month] if dayfirst is None else [day if dayfirst else month]
    numeric = [order.format(*rest) for order in orders for rest in product("/-", ("%Y", "%y"))]
    found = []
    for date, clock in product([*_PLAIN_DATES, *numeric], _CLOCKS):
        if _reads(first, date + clock) and (parsed := _parsed(text, date + clock)) is not None:
            found.append(parsed)
    if not all(each.equals(found[0]) for each in found):
        warn(
            f"Column {name!r} holds dates such as {first!r}, in which the day could come first or "
            "second. It stays text until you set dayfirst."
        )
        return None
    return found[0] if found else None


def _reads(text: str, pattern: str) -> bool:
    try:
        datetime.datetime.strptime(text, pattern)
    except ValueError:
        return False
    return True


def _parsed(text: pd.Series, pattern: str, utc: bool = False) -> pd.Series | None:
    try:
        return pd.to_datetime(text, format=pattern, utc=utc)
    except ValueError:
        return None
