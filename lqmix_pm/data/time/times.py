"""What a time says: a number, a date, or a number inside words. The alphabet orders nothing."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.table import is_numbers, is_text, listing, show

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_IN_WORDS = re.compile(r"(\D*?)([-+\u2212\u2013]?)(\d+(?:\.\d+)?)(\D*)")
_OFFSET = r"(?<=:\d\d)(?:\.\d+)?\s*(Z|[-+]\d\d(?::?\d\d)?)$"

Dates = list[datetime.date]


class Spelling(NamedTuple):
    """How a column writes its times. It is chosen once, so that one new row reads as many do."""

    name: str = ""  # a key of the tables below, or "" for plain numbers and ISO dates
    words: str = ""  # those around the number, as in "day#"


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


_DIGITS = {
    "YYYYMM": _Digits(rf"{_YEAR}(?P<month>\d\d)", "month", _yearly),
    "YYYYMMDD": _Digits(rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)", "day", _yearly),
    "YYYYQ": _Digits(
        rf"{_YEAR}(?P<quarter>[1-4])",
        "quarter",
        lambda dates, texts: _one_year(dates, texts) or len({d.month for d in dates}) < 4,
    ),
    "MYYYY": _Digits(_MONTH + _YEAR, "month", _one_year),
    # As a number, October 2020 has lost its last zero: 10.202.
    "M.YYYY": _Digits(
        rf"{_MONTH}\.(?P<year>(?:19|20)\d?\d?|2)",
        "month",
        lambda dates, texts: _one_year(dates, texts) or all(d.year % 10 == 0 for d in dates),
    ),
    "YYYY.M": _Digits(
        rf"{_YEAR}\.{_MONTH}", "month", lambda dates, texts: max(map(len, texts)) < 7
    ),
}
_CALENDARS = {name: each.pattern for name, each in _DIGITS.items()} | {
    "YYYYmM": rf"(?P<year>\d{{4}})(?:[ -]?m|[/-]){_MONTH}",
    "M/YYYY": rf"{_MONTH}[/-](?P<year>\d{{4}})",
    "YYYYqQ": r"(?P<year>\d{4})[ :-]?q(?P<quarter>[1-4])",
    "qQ YYYY": r"q(?P<quarter>[1-4])[ /-]?(?P<year>\d{4})",
    "YYYYhH": r"(?P<year>\d{4})[ -]?h(?P<half>[12])",
    "DmonYYYY": r"(?P<day>\d\d?)?[ -]?(?P<name>[a-z]{3,9})[ -]?(?P<year>\d{4})",
    "YYYY-wW": r"(?P<year>\d{4})-w(?P<week>\d\d?)",
}


def choose_spelling(column: pd.Series) -> Spelling:
    """Return the spelling that all of a column's times share."""
    distinct = _distinct(column)[1]
    if distinct.dtype.kind in "mM":
        return Spelling()
    for name in _CALENDARS:
        if (dates := _all(name, distinct)) is not None and not (
            name in _DIGITS and _DIGITS[name].is_plain(dates, list(_texts(distinct)))
        ):
            return Spelling(name)
    if _plain(distinct) is not None:
        return Spelling()
    if _spelt(distinct, Spelling("YYYYwW")) is not None:
        return Spelling("YYYYwW")
    parts = [_IN_WORDS.fullmatch(text) for text in _texts(distinct)]
    found = [part for part in parts if part]
    if len(found) < len(parts) or len(set(map(_words, found))) > 1:
        unread = pd.to_numeric(distinct.map(str), errors="coerce").isna()
        raise ValueError(
            f"The time column {column.name!r} holds text whose order is unclear: "
            f"{listing(distinct[unread] if unread.mean() < 0.5 else distinct, 4)}. Use numbers, "
            "dates, or an ordered pandas.Categorical. For dates like 01/02/2024 in a file, set "
            "dayfirst when reading it."
        )
    words = _words(found[0])
    if re.fullmatch(r"([acfs]y|.*')#", words) and all(len(part[3]) == 2 for part in found):
        return Spelling("YY", words)
    # A dash that joins every number to a word, as in wave-2, is no minus sign.
    hyphens = all(part[2] in ("-", "\u2013") and part[1][-1:].isalpha() for part in found)
    return Spelling("unsigned" if hyphens else "signed", words)


def read_times(column: pd.Series, spelling: Spelling) -> Times:
    """Read a column in this spelling. Dates, and plain numbers for words, are understood too."""
    if is_numbers(column) and spelling.name not in _DIGITS:
        return Times(column)
    codes, distinct = _distinct(column)
    times = _plain(distinct) if spelling.name not in _DIGITS else None
    times = times or _spelt(distinct, spelling) or _plain(distinct)
    if times is None:
        for name in _CALENDARS.keys() - _DIGITS.keys():
            times = times or _spelt(distinct, Spelling(name))
    if times is None:
        odd = next(k for k in range(len(distinct)) if not _spelt(distinct[k : k + 1], spelling))
        raise ValueError(
            f"Time {show(distinct.iloc[odd])} in {column.name!r} is not written as the fit's times "
            "were. Write it in the same way."
        )
    values, instants = (None if each is None else each.iloc[codes] for each in times)
    return Times(values, instants)


def period_unit(spelling: Spelling) -> str | None:
    """Return what period=3 counts, for dates that are written as numbers."""
    return _DIGITS[spelling.name].unit if spelling.name in _DIGITS else None


def _distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    codes, distinct = pd.factorize(column)
    return codes, pd.Series(distinct)


def _texts(distinct: Iterable[object]) -> Iterator[str]:
    for value in distinct:
        if isinstance(value, float) and abs(value) < 1e15:
            # Stata keeps numbers in single precision, whose shortest digits are the ones typed.
            value = np.float32(value) if float(np.float32(value)) == value else value
            value = int(value) if value == int(value) else value
        yield str(value).strip().casefold()


def _plain(distinct: pd.Series) -> Times | None:
    """Read numbers, durations and ISO dates."""
    if is_text(distinct):
        text = distinct.map(str).str.strip()
        distinct = pd.to_numeric(text, errors="coerce")
        if distinct.hasnans and text.str.match(r"\d{4}-\d\d").all():
            offset = text.str.extract(_OFFSET)[0]
            mixed = offset.nunique(dropna=False) > 1
            distinct = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=mixed)
            if mixed and not distinct.hasnans:
                local = text.str.replace(_OFFSET, "", regex=True)
                return Times(pd.to_datetime(local, format="ISO8601"), distinct)
        if distinct.hasnans:
            return None
    if isinstance(distinct.dtype, pd.DatetimeTZDtype):
        return Times(distinct.dt.tz_localize(None), distinct)
    return Times(distinct)


def _spelt(distinct: pd.Series, spelling: Spelling) -> Times | None:
    if not spelling.name or distinct.dtype.kind in "mM":
        return None
    if spelling.name in _CALENDARS:
        dates = _all(spelling.name, distinct)
        return None if dates is None else Times(pd.to_datetime(pd.Series(dates)))
    numbers = [_number(text, spelling) for text in _texts(distinct)]
    return None if None in numbers else Times(pd.Series(numbers, dtype=float))


def _all(name: str, distinct: pd.Series) -> Dates | None:
    """Return the dates that a calendar finds, or None as soon as it fails on one."""
    if name == "YYYY.M" and not is_text(distinct):  # as numbers, months 1 and 10 are one
        return None
    dates = []
    for text in _texts(distinct):
        if (found := re.fullmatch(_CALENDARS[name], text)) is None:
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
        month = 1 + [each.startswith(parts["name"]) for each in _MONTH_NAMES].index(True)
    elif "month" in parts:
        month = int(parts["month"])
    else:
        month = 3 * int(parts["quarter"]) - 2 if "quarter" in parts else 6 * int(parts["half"]) - 5
    return datetime.date(year, month, int(parts.get("day") or 1))


def _words(parts: re.Match[str]) -> str:
    return f"{parts[1].strip()}#{parts[4].strip().removesuffix('s')}"


def _number(text: str, spelling: Spelling) -> float | None:
    if spelling.name == "YYYYwW":  # Stata gives every year 52 weeks
        found = re.fullmatch(r"(\d{4})w(0?[1-9]|[1-4]\d|5[0-2])", text)
        return None if found is None else 52 * int(found[1]) + int(found[2])
    parts = _IN_WORDS.fullmatch(text)
    if parts is None or _words(parts) != (spelling.words or _words(parts)):
        return None
    number = float(parts[3])
    if spelling.name == "YY":
        return (number - 50) % 100 + 1950
    return -number if spelling.name == "signed" and parts[2] not in "+" else number
