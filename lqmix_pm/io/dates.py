"""Dates as people write them. Each function takes a column's distinct cells."""

import datetime
import re
from itertools import product

import numpy as np
import pandas as pd

from lqmix_pm.warning import warn

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_UNAMBIGUOUS = [
    "%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d%b%y", "%d-%b-%y", "%d %b %y", "%b-%y",
    *(pattern.replace("%b", month) for month in ("%b", "%B")
      for pattern in ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%A, %b %d, %Y")),
]  # fmt: skip
_ISO = r"(1[6-9]|2[0-2])\d\d-\d\d?(\D|$)|\d{4}-\d\d-\d\d"  # not 1001-02, which is a code
_DAY_AND_MONTH = r"^(\d\d?)([-/.])(\d\d?)\2(?:\d\d|\d{4})(?: |$)"
_MONTH, _YEAR = r"(?P<month>0?[1-9]|1[0-2])", r"(?P<year>(?:19|20)\d\d)"
_MONTH_FIRST, _YEAR_FIRST = re.compile(rf"{_MONTH}\.{_YEAR}"), re.compile(rf"{_YEAR}\.{_MONTH}$")
_OFFSET = r"(?<=:\d\d)(\.\d+)? ?(Z|[-+]\d\d(?::?\d\d)?)$"
_YEARS_AHEAD = 10  # planned visits may lie in the future


def dotted_months(name: str, cells: pd.Series) -> pd.Series | None:
    """Read 10.2023 and 2023.10, which would be out of order as numbers."""
    for pattern in (_MONTH_FIRST, _YEAR_FIRST):
        if len(cells) and all(isinstance(cell, str) and pattern.fullmatch(cell) for cell in cells):
            break
    else:
        return None
    parts = cells.str.extract(pattern)
    months = set(parts["month"])
    # Rates near 1.2000, doses of 1.2000 and 2.2000, and the year 2019.5 are numbers.
    is_round = pattern is _MONTH_FIRST and parts["year"].str.endswith("00").all()
    is_decimal = pattern is _YEAR_FIRST and all(len(month) == 1 for month in months)
    if len(months) == 1 or is_round or is_decimal:
        return None
    if pattern is _YEAR_FIRST and "10" not in months:  # saved as a number, October loses its zero
        years = parts["year"][parts["month"] == "1"]
        if any(month.startswith("0") for month in months):
            parts["month"] = parts["month"].replace("1", "10")
        elif unclear := [year for year in years if cells.isin([f"{year}.9", f"{year}.11"]).any()]:
            warn(
                f"Column {name!r} holds '{unclear[0]}.1', which could be January or October. "
                "It stays numbers until the file has months like 2023-10."
            )
            return None
    return pd.to_datetime(parts.astype(int).assign(day=1))


def dates(name: str, cells: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """Return the cells as dates, if all of them are."""
    if all(isinstance(cell, datetime.date) for cell in cells):
        return pd.to_datetime(cells)
    text = cells.map(str)
    first = text.iloc[0]
    if not re.search(r"\d\d", first) or len(first) < 6:
        return None
    if re.match(_ISO, first):
        return _iso(name, text)
    is_numeric = re.match(_DAY_AND_MONTH, first)
    patterns = _numeric_patterns(name, text, dayfirst) if is_numeric else _UNAMBIGUOUS
    fitting = [
        date + clock for date, clock in product(patterns, _CLOCKS) if _reads(first, date + clock)
    ]
    for pattern in fitting:
        if (parsed := _parsed(text, pattern)) is None:
            continue
        if "%y" not in pattern:
            return parsed
        if is_numeric and dayfirst is None:
            _warn_if_year_first(name, text, parsed, f"%y{pattern[2]}%m{pattern[2]}%d{pattern[8:]}")
        return _in_their_century(name, text, parsed)
    if fitting:
        odd = next((cell for cell in text if not _reads(cell, fitting[0])), first)
        warn(
            f"Column {name!r} holds {odd!r}, which is no date written like {first!r}. It stays "
            "text until you correct that cell or list it in missing."
        )
    return None


def _iso(name: str, text: pd.Series) -> pd.Series | None:
    """Times with an offset are read in UTC, unless that would move one to another day."""
    offsets = text.str.extract(_OFFSET)[1]
    written = _parsed(text.str.replace(_OFFSET, r"\1", regex=True), "ISO8601")
    if written is None or offsets.isna().all():
        return written
    if offsets.hasnans:
        warn(
            f"Column {name!r} holds {text[offsets.isna()].iloc[0]!r} among times with a time zone, "
            "and it is read in UTC. If that is wrong, give it its offset in the file."
        )
        text, offsets = text.where(offsets.notna(), written.map(str) + "Z"), offsets.fillna("Z")
    days, instants = written.dt.normalize(), _parsed(text, "ISO8601", utc=True)
    if offsets.nunique() > 1 and (written == days).all():
        return days  # midnight in summer and in winter, or at several sites
    if (
        instants is None
        or not (moved := instants.dt.tz_localize(None).dt.normalize() != days).any()
    ):
        return instants
    if offsets.nunique() == 1:
        return _parsed(text, "ISO8601")
    warn(
        f"Column {name!r} has several time zones and is read in UTC, where {text[moved].iloc[0]!r} "
        "falls on another day. To keep the local days, remove the offsets from the file."
    )
    return instants


def _numeric_patterns(name: str, text: pd.Series, dayfirst: bool | None) -> list[str]:
    """Settle the order of day and month, from the user's word or the cells' own evidence."""
    parts = text.str.extract(_DAY_AND_MONTH)
    left, mark, right = parts[0].astype(float), parts[1].iloc[0], parts[2].astype(float)
    is_date = np.minimum(left, right).between(1, 12) & (np.maximum(left, right) <= 31)
    if is_date.mean() < 0.5:
        return []
    day_first, month_first = text[is_date & (left > 12)], text[is_date & (right > 12)]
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


def _warn_if_year_first(name: str, text: pd.Series, parsed: pd.Series, pattern: str) -> None:
    """Read with the year last, 24-01-05 and 24-02-27 are decades apart instead of weeks."""
    other = _parsed(text, pattern)
    if other is not None and np.ptp(parsed.dt.year) > np.ptp(other.dt.year) + _YEARS_AHEAD:
        warn(
            f"Column {name!r} holds {text.iloc[0]!r}, which is read as {parsed.iloc[0].date()}. "
            "If the year comes first, write it with four digits. If not, set dayfirst."
        )


def _in_their_century(name: str, text: pd.Series, parsed: pd.Series) -> pd.Series:
    """Undo the convention that 68 is 2068 and 69 is 1969, where it leads far into the future."""
    this_year = datetime.date.today().year
    is_future = parsed.dt.year > this_year + 1
    if parsed.dt.year.max() > this_year + _YEARS_AHEAD:
        parsed = parsed.mask(is_future, parsed - pd.DateOffset(years=100))
    if is_future.any():
        warn(
            f"Column {name!r} has two-digit years, as in {text[is_future].iloc[0]!r}, which are "
            f"read as {parsed.min().year} to {parsed.max().year}. If that is wrong, write the "
            "years with four digits."
        )
    return parsed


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
