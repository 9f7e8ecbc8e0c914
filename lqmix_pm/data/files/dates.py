"""Dates as people write them. Each function takes a column's distinct cells."""

import datetime
import re
from itertools import product

import numpy as np
import pandas as pd

from ...warning import warn

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_UNAMBIGUOUS = [
    "%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d%b%y", "%d-%b-%y", "%d %b %y", "%b-%y",
    *(pattern.replace("%b", month) for month in ("%b", "%B")
      for pattern in ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%A, %b %d, %Y")),
]  # fmt: skip
_DAY_AND_MONTH = r"^(\d\d?)([-/.])(\d\d?)\2(?:\d\d|\d{4})(?: |$)"
_MONTH, _YEAR = r"(?P<month>0?[1-9]|1[0-2])", r"(?P<year>(?:19|20)\d\d)"
_DOTTED_MONTHS = (re.compile(rf"{_MONTH}\.{_YEAR}"), re.compile(rf"{_YEAR}\.{_MONTH}"))
_YEARS_AHEAD = 10  # planned visits may lie in the future


def dotted_months(cells: pd.Series) -> pd.Series | None:
    """Read 10.2023 and 2023.10, which would be out of order as numbers."""
    for pattern in _DOTTED_MONTHS:
        if len(cells) and all(isinstance(cell, str) and pattern.fullmatch(cell) for cell in cells):
            parts = cells.str.extract(pattern)
            # Rates near 1.2000, doses of 1.2000 and 2.2000, and the year 2019.5 are numbers.
            is_decimal = (parts["month"].str.len() == 1).all() and pattern is _DOTTED_MONTHS[1]
            is_round = parts["year"].str.endswith("00").all() and pattern is _DOTTED_MONTHS[0]
            if parts["month"].nunique() > 1 and not (is_decimal or is_round):
                return pd.to_datetime(parts.astype(int).assign(day=1))
    return None


def dates(name: str, cells: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """Return the cells as dates, if all of them are."""
    if all(isinstance(cell, datetime.date) for cell in cells):
        return pd.to_datetime(cells)
    text = cells.map(str)
    first = text.iloc[0]
    if not re.search(r"\d\d", first) or len(first) < 6:
        return None
    if re.match(r"\d{4}-\d\d?(\D|$)", first):
        has_zone = text.str.contains(r"\d:\d\d.*(?:Z|[-+]\d\d(?::?\d\d)?)$")
        return _parsed(text, "ISO8601", has_zone.all()) if has_zone.nunique() == 1 else None
    is_numeric = re.match(_DAY_AND_MONTH, first)
    patterns = _numeric_patterns(name, text, dayfirst) if is_numeric else _UNAMBIGUOUS
    for date, clock in product(patterns, _CLOCKS):
        if _reads(first, date + clock) and (parsed := _parsed(text, date + clock)) is not None:
            return _in_their_century(name, text, parsed) if "%y" in date else parsed
    return None


def _numeric_patterns(name: str, text: pd.Series, dayfirst: bool | None) -> list[str]:
    """Settle the order of day and month, from the user's word or the cells' own evidence."""
    parts = text.str.extract(_DAY_AND_MONTH)
    left, mark, right = parts[0].astype(float), parts[1].iloc[0], parts[2].astype(float)
    if not (np.minimum(left, right).between(1, 12) & (np.maximum(left, right) <= 31)).all():
        return []
    day_first, month_first = text[left > 12], text[right > 12]
    if dayfirst is not None:
        if len(against := month_first if dayfirst else day_first):
            raise ValueError(
                f"Column {name!r} holds {against.iloc[0]!r}, which is no date with "
                f"dayfirst={dayfirst}. Correct the cell, or change or leave out dayfirst."
            )
    elif len(day_first) and len(month_first):
        warn(
            f"Column {name!r} holds {day_first.iloc[0]!r} with the day first and "
            f"{month_first.iloc[0]!r} with it second. It stays text until the file has one order."
        )
        return []
    elif len(day_first) or len(month_first) or mark == "." or left.equals(right):
        dayfirst = month_first.empty  # where dots are the custom, the day comes first
    else:
        warn(
            f"Column {name!r} holds dates such as {text.iloc[0]!r}, in which the day could come "
            "first or second. It stays text until you set dayfirst."
        )
        return []
    order = ("%d", "%m") if dayfirst else ("%m", "%d")
    return [mark.join((*order, year)) for year in ("%Y", "%y")]


def _in_their_century(name: str, text: pd.Series, parsed: pd.Series) -> pd.Series:
    """Undo the convention that 68 is 2068 and 69 is 1969, where it leads far into the future."""
    horizon = datetime.date.today().year + _YEARS_AHEAD
    if parsed.dt.year.max() <= horizon:
        return parsed
    # The shortest run of years that holds them all ends before the widest gap.
    years = np.unique(parsed.dt.year)
    last = years[np.argmax(np.diff(years, append=years[0] + 100))]
    last -= 100 * (last > horizon)
    moved = pd.Series(
        [day - pd.DateOffset(years=100 * -((last - day.year) // 100)) for day in parsed],
        parsed.index,
    )
    warn(
        f"Column {name!r} has two-digit years, as in {text.iloc[0]!r}, which are read as "
        f"{moved.min().year} to {last}. If that is wrong, write the years with four digits."
    )
    return moved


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
