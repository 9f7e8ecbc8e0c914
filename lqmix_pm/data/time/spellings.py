"""The ways in which people write dates. Each function takes a column's distinct values.

A spelling is a key of `CALENDARS`, or a pattern of `strptime`. Saved fits hold these names.
"""

import calendar
import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.table import is_text
from lqmix_pm.warning import warn

Dates = list[datetime.date]

OFFSET = r"(?<=:\d\d)(?:\.\d+)?\s*(Z|[-+]\d\d(?::?\d\d)?)$"
DAY_AND_MONTH = r"^(\d\d?)([-/.])(\d\d?)\2(?:\d\d|\d{4})(?: |$)"
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_WITH_NAMES = ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%A, %b %d, %Y")
_UNAMBIGUOUS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d%b%y", "%d-%b-%y", "%d %b %y", "%b-%y"),
    *_WITH_NAMES,
    *(pattern.replace("%b", "%B") for pattern in _WITH_NAMES),
)


class Times(NamedTuple):
    values: pd.Series  # numbers, durations, or dates as their own clocks show them
    instants: pd.Series | None = None  # the same dates with their time zone, if they have one


class _Digits(NamedTuple):
    """A calendar that is written as one number."""

    pattern: str
    unit: str  # what a numeric period counts
    is_plain: Callable[[Dates, list[str]], bool]  # whether these may well be ordinary numbers


def _yearly(dates: Dates, texts: list[str]) -> bool:
    return len({(date.month, date.day) for date in dates}) == 1


def _one_year(dates: Dates, texts: list[str]) -> bool:
    return len({date.year for date in dates}) == 1 or _yearly(dates, texts)


def _lacks_a_quarter(dates: Dates, texts: list[str]) -> bool:
    return _one_year(dates, texts) or len({date.month for date in dates}) < 4


def _round_decimals(dates: Dates, texts: list[str]) -> bool:
    """Rates near 1.2000, and doses of 1.2 and 2.2, are numbers."""
    is_round = all(date.year % 100 == 0 for date in dates)
    has_whole_year = any(re.search(r"\d{4}", text) for text in texts)
    return _yearly(dates, texts) or is_round or not has_whole_year


def _one_decimal(dates: Dates, texts: list[str]) -> bool:
    return _yearly(dates, texts) or max(map(len, texts)) < 7


def _unpadded(dates: Dates, texts: list[str]) -> bool:
    return _yearly(dates, texts) or not any(".0" in text for text in texts)


DIGITS = {
    "YYYYMM": _Digits(rf"{_YEAR}(?P<month>\d\d)", "month", _yearly),
    "YYYYMMDD": _Digits(rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)", "day", _yearly),
    "YYYYQ": _Digits(rf"{_YEAR}(?P<quarter>[1-4])", "quarter", _lacks_a_quarter),
    "MYYYY": _Digits(_MONTH + _YEAR, "month", _one_year),
    # As a number, October 2020 loses its last zero: 10.202 here, and 2020.1 beside 2020.09.
    "M.YYYY": _Digits(rf"{_MONTH}\.(?P<year>(?:19|20)\d?\d?|2)", "month", _round_decimals),
    "YYYY.MM": _Digits(rf"{_YEAR}\.(?P<padded>0[1-9]|1[0-2]?)", "month", _unpadded),
    "YYYY.M": _Digits(rf"{_YEAR}\.{_MONTH}", "month", _one_decimal),
}
WORDS = {
    "YYYYmM": rf"(?P<year>\d{{4}})(?:[ -]?m|[/-]){_MONTH}",
    "M/YYYY": rf"{_MONTH}[/-](?P<year>\d{{4}})",
    "YYYYqQ": r"(?P<year>\d{4})[ :-]?q(?P<quarter>[1-4])",
    "qQ YYYY": r"q(?P<quarter>[1-4])[ /-]?(?P<year>\d{4})",
    "YYYYhH": r"(?P<year>\d{4})[ -]?h(?P<half>[12])",
    "DmonYYYY": r"(?P<day>\d\d?)?[ -]?(?P<name>[a-z]{3,9})[ -]?(?P<year>\d{4})",
    "YYYY-wW": r"(?P<year>\d{4})-w(?P<week>\d\d?)",
}
CALENDARS = {name: each.pattern for name, each in DIGITS.items()} | WORDS


def calendar_of(distinct: pd.Series, names: Iterable[str] = CALENDARS) -> str | None:
    """Return the first of these calendars that the values are written in."""
    for name in names:
        dates = _calendar_dates(distinct, name)
        if dates and not (name in DIGITS and DIGITS[name].is_plain(dates, list(texts(distinct)))):
            return name
    return None


def pattern_of(text: pd.Series, dayfirst: bool | None) -> str | None:
    """Return the pattern of `strptime` that reads all the cells. Warn if only some are dates."""
    first = text.iloc[0]
    if not re.search(r"\d\d", first) or len(first) < 6:
        return None
    days = _numeric_patterns(text, dayfirst) if re.match(DAY_AND_MONTH, first) else _UNAMBIGUOUS
    fitting = [day + clock for day, clock in product(days, _CLOCKS) if _reads(first, day + clock)]
    for pattern in fitting:
        if read_dates(text, pattern) is not None:
            return pattern
    if fitting:
        odd = next((cell for cell in text if not _reads(cell, fitting[0])), first)
        warn(
            f"Column {text.name!r} holds {odd!r}, which is no date written like {first!r}. It "
            "stays text until you correct that cell or list it in missing."
        )
    return None


def read_dates(distinct: pd.Series, spelling: str) -> pd.Series | None:
    """Return the dates, or None unless all the values have this spelling."""
    if spelling in CALENDARS:
        dates = _calendar_dates(distinct, spelling)
        return None if dates is None else pd.Series(dates, distinct.index, "datetime64[us]")
    dates = pd.to_datetime(distinct.map(str).str.strip(), format=spelling, errors="coerce")
    return None if dates.hasnans else dates


def read_iso(text: pd.Series) -> Times | None:
    """Read ISO dates. Among times with an offset, one without is taken to be in UTC."""
    offsets = text.str.extract(OFFSET)[0]
    if offsets.nunique(dropna=False) == 1:
        if (dates := read_dates(text, "ISO8601")) is None:
            return None
        return Times(dates) if dates.dt.tz is None else Times(dates.dt.tz_localize(None), dates)
    if (local := read_dates(text.str.replace(OFFSET, "", regex=True), "ISO8601")) is None:
        return None
    zoned = text.where(offsets.notna(), local.map(str) + "Z")
    instants = pd.to_datetime(zoned, format="ISO8601", errors="coerce", utc=True)
    return None if instants.hasnans else Times(local, instants)


def texts(distinct: Iterable[object]) -> Iterator[str]:
    """Yield each value as it was typed, in lower case."""
    for value in distinct:
        if isinstance(value, float) and abs(value) < 1e15:
            # Stata keeps numbers in single precision, whose shortest digits are the ones typed.
            value = np.float32(value) if float(np.float32(value)) == value else value
            value = int(value) if value == int(value) else value
        yield str(value).strip().casefold()


def _calendar_dates(distinct: pd.Series, name: str) -> Dates | None:
    if name.startswith("YYYY.") and not is_text(distinct):  # as numbers, months 1 and 10 are one
        return None
    dates = []
    for text in texts(distinct):
        if (found := re.fullmatch(CALENDARS[name], text)) is None:
            return None
        try:
            dates.append(_date(found.groupdict()))
        except ValueError:
            return None
    return dates


def _date(parts: dict[str, str]) -> datetime.date:
    year = int(parts["year"].ljust(4, "0"))
    if "week" in parts:
        return datetime.date.fromisocalendar(year, int(parts["week"]), 1)
    if "name" in parts:
        month = [name.lower().startswith(parts["name"]) for name in calendar.month_name].index(True)
    elif "padded" in parts:
        month = int(parts["padded"].ljust(2, "0"))
    elif "quarter" in parts:
        month = 3 * int(parts["quarter"]) - 2
    elif "half" in parts:
        month = 6 * int(parts["half"]) - 5
    else:
        month = int(parts["month"])
    return datetime.date(year, month, int(parts.get("day") or 1))


def _numeric_patterns(text: pd.Series, dayfirst: bool | None) -> Sequence[str]:
    """Settle the order of day and month, from the user's word or the cells' own evidence."""
    name, parts = text.name, text.str.extract(DAY_AND_MONTH)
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


def _reads(text: str, pattern: str) -> bool:
    try:
        datetime.datetime.strptime(text, pattern)
    except ValueError:
        return False
    return True
