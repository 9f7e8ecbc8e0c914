"""What a time says: a number, a date, or a number inside words. The alphabet orders nothing."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.table import is_numbers, is_text, listing, show

from .spellings import (
    CALENDARS,
    DIGITS,
    WORDS,
    Times,
    calendar_of,
    pattern_of,
    read_dates,
    read_iso,
    texts,
)

_NUMBER = re.compile(r"([-+\u2212\u2013]?)(\d+(?:\.\d+)?)")


class Spelling(NamedTuple):
    """How a column writes its times. It is chosen once, so that one new row reads as many do."""

    name: str = ""  # one of `spellings.py` or of `_number`; "" for plain numbers and ISO dates
    words: str = ""  # those around the number, as in "day#"


def choose_spelling(column: pd.Series) -> Spelling:
    """Return the spelling that all of a column's times share."""
    distinct = _distinct(column)[1]
    if distinct.dtype.kind in "mM":
        return Spelling()
    if name := calendar_of(distinct):
        return Spelling(name)
    if _plain(distinct) is not None:
        return Spelling()
    if _spelt(distinct, Spelling("YYYYwW")) is not None:
        return Spelling("YYYYwW")
    if spelling := _in_words(distinct):
        return spelling
    # The century of a two-digit year depends on the other rows, and a new row has none.
    if (pattern := pattern_of(distinct.map(str).str.strip(), None)) and "%y" not in pattern:
        return Spelling(pattern)
    unread = pd.to_numeric(distinct.map(str), errors="coerce").isna()
    raise ValueError(
        f"The time column {column.name!r} holds text whose order is unclear: "
        f"{listing(distinct[unread] if unread.mean() < 0.5 else distinct, 4)}. Use numbers, "
        "dates, or an ordered pandas.Categorical. For dates like 01/02/2024 in a file, set "
        "dayfirst when reading it."
    )


def read_times(column: pd.Series, spelling: Spelling) -> Times:
    """Read a column in this spelling. Dates, and plain numbers for words, are understood too."""
    if is_numbers(column) and spelling.name not in DIGITS:
        return Times(column)
    codes, distinct = _distinct(column)
    times = _plain(distinct) if spelling.name not in DIGITS else None
    times = times or _spelt(distinct, spelling) or _plain(distinct)
    for name in WORDS:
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
    return DIGITS[spelling.name].unit if spelling.name in DIGITS else None


def _distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    codes, distinct = pd.factorize(column)
    return codes, pd.Series(distinct, name=column.name)


def _plain(distinct: pd.Series) -> Times | None:
    """Read numbers, durations and ISO dates."""
    if is_text(distinct):
        text = distinct.map(str).str.strip()
        if not (numbers := pd.to_numeric(text, errors="coerce")).hasnans:
            return Times(numbers)
        return read_iso(text) if text.str.match(r"\d{4}-\d\d").all() else None
    if isinstance(distinct.dtype, pd.DatetimeTZDtype):
        return Times(distinct.dt.tz_localize(None), distinct)
    return Times(distinct)


def _spelt(distinct: pd.Series, spelling: Spelling) -> Times | None:
    if not spelling.name or distinct.dtype.kind in "mM":
        return None
    if spelling.name in CALENDARS or "%" in spelling.name:
        dates = read_dates(distinct, spelling.name)
        return None if dates is None else Times(dates)
    numbers = [_number(text, spelling) for text in texts(distinct)]
    return None if None in numbers else Times(pd.Series(numbers, dtype=float))


def _in_words(distinct: pd.Series) -> Spelling | None:
    """Return the spelling of times that differ in one number, such as wave2 or cd4_12."""
    readings = list(map(_numbers_by_words, texts(distinct)))
    shared = [words for words in readings[0] if all(words in each for each in readings)]
    if not shared:
        return None
    words = shared[-1]
    found = [each[words] for each in readings]
    if re.fullmatch(r"([acfs]y|.*')#", words) and all(len(each[2]) == 2 for each in found):
        return Spelling("YY", words)
    if re.search(r"[a-z]{2}#", words):
        _require_no_dotted_stem(distinct, [each[2] for each in found])
    # A dash that joins every number to a word, as in wave-2, is no minus sign.
    hyphens = all(re.search(r"\w[-\u2013]$", each.string[: each.end(1)]) for each in found)
    return Spelling("unsigned" if hyphens else "signed", words)


def _require_no_dotted_stem(distinct: pd.Series, numbers: list[str]) -> None:
    """Refuse cd4.6 beside cd4.12, as R's reshape names them: 4.12 is less than 4.6."""
    stems, _, counts = zip(*(number.partition(".") for number in numbers), strict=True)
    if len(set(stems)) > 1 or stems[0] == "0" or not all(counts):
        return
    as_counts = np.array(list(map(float, counts)))
    as_decimals = np.array(list(map(float, numbers)))
    if (np.diff(as_decimals[as_counts.argsort()]) <= 0).any():
        raise ValueError(
            f"The times in {distinct.name!r} ({listing(distinct, 6)}) have one order as decimals, "
            "and another if they count after the dot. Give the numbers alone, or replace the dot "
            "with an underscore."
        )


def _numbers_by_words(text: str) -> dict[str, re.Match[str]]:
    """Return each number in a text under the words around it, with # in its place."""
    found = list(_NUMBER.finditer(text))
    if len(found) > 1 and not text[0].isalpha():  # a date or a time of day, and no name
        return {}
    return {
        f"{text[: each.start()].strip()}#{text[each.end() :].strip().removesuffix('s')}": each
        for each in found
    }


def _number(text: str, spelling: Spelling) -> float | None:
    if spelling.name == "YYYYwW":  # Stata gives every year 52 weeks
        week = re.fullmatch(r"(\d{4})w(0?[1-9]|[1-4]\d|5[0-2])", text)
        return None if week is None else 52 * int(week[1]) + int(week[2])
    readings = _numbers_by_words(text)
    if (found := readings.get(spelling.words or next(iter(readings), ""))) is None:
        return None
    number = float(found[2])
    if spelling.name == "YY":
        return (number - 50) % 100 + 1950
    return -number if spelling.name == "signed" and found[1] not in "+" else number
