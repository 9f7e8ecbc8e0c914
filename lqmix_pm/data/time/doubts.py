"""Times that we read as plain numbers, though they may mean something else.

Each could be right, so each gets a warning and keeps its plain reading.
"""

import re

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import is_text, listing
from lqmix_pm.warning import warn

from .times import Spelling

_SHORT_UNITS = r"day|week|month|hour|min|sec|visit|age|^(d|h|m|wk|mo|hr)#|#(d|h|m|w|wk|mo|hr)$"


def question_order(column: pd.Series, spelling: Spelling, times: Floats) -> None:
    """Warn if the sorted distinct numbers `times` may not be in the order of time."""
    texts = [str(each).strip() for each in column.unique()] if is_text(column) else []
    fractions = {found[1] for text in texts if (found := re.search(r"\d\.(\d+)", text))}
    hundredths = _parts(100 * times, 100)
    if ("10" in fractions and fractions & set("123456789")) or (
        hundredths & {11, 12}
        and hundredths - {10, 11, 12}
        and hundredths <= {11, 12, *range(10, 99, 10)}
    ):
        reason = "a count after a dot, in which .10 follows .9"
    elif _wraps(times) and not re.search(_SHORT_UNITS, spelling.words):
        reason = "two-digit years that pass 2000"
    elif re.search(r"\b(ago|before|prior|pre|bce?)\b", spelling.words) or (
        spelling.name == "unsigned" and spelling.words in ("t#", "d#", "day#")
    ):
        reason = "a count down"
    elif _ends_in_years(times):
        reason = "dates that end in their year"
    else:
        return
    _warn(column, f"{reason}, but they are put in the order of their plain numbers")


def question_spacing(column: pd.Series, times: Floats) -> None:
    """Warn if the distance between `times` may jump at each new year."""
    for scale, base, most in (
        (1, 10, 4),
        (1, 100, 53),
        (1, 1000, 366),
        (10, 10, 4),
        (100, 100, 12),
    ):
        parts = _parts(scale * times, base)
        spans_years = len(np.unique(np.round(scale * times) // base)) > 1
        if len(parts) > 1 and parts <= set(range(1, most + 1)) and spans_years:
            reason = "a year followed by its term, month, week or day"
            _warn(column, f"{reason}, but as plain numbers they leave a long gap at each new year")
            return


def question_levels(column: pd.Series) -> None:
    """Warn of ordered levels that follow the alphabet against their own numbers."""
    levels = [str(level) for level in column.cat.categories]
    numbered = sorted(levels, key=lambda text: re.sub(r"\d+", lambda m: m[0].zfill(20), text))
    if is_text(column.cat.categories.to_series()) and levels == sorted(levels) != numbered:
        warn(
            f"The ordered levels of the time column {column.name!r} follow the alphabet: "
            f"{listing(levels, 4)}. If that is not the order in time, reorder the categories."
        )


def _parts(numbers: Floats, base: int) -> set[int]:
    """Return the last digits, if all the numbers are a year followed by such digits."""
    if not 1899 * base < numbers[0] < 2100 * base:
        return set()
    whole = np.round(numbers)
    is_year = (whole >= 1900 * base) & (whole < 2100 * base) & (np.abs(numbers - whole) < 0.02)
    return set((whole % base).astype(int).tolist()) if is_year.all() else set()


def _wraps(times: Floats) -> bool:
    """Say whether the step from the last time round to the first is one of the usual steps."""
    if times[-1] - times[0] <= 50 or times[0] < 0 or times[-1] > 99 or (times % 1).any():
        return False
    gaps = np.sort(np.diff(times))
    return bool(gaps[-1] > 50 and 100 + times[0] - times[-1] <= max(gaps[:-1], default=1) <= 10)


def _ends_in_years(times: Floats) -> bool:
    if len(times) < 2 or times[0] < 1e6:
        return False
    year, first, second = times % 10_000, times // 1e6, times // 1e4 % 100
    low, high = np.minimum(first, second), np.maximum(first, second)
    is_date = (year % 1 == 0) & (year >= 1950) & (year < 2100) & (low >= 1) & (low <= 12)
    return bool((is_date & (high <= 31)).all())


def _warn(column: pd.Series, reason: str) -> None:
    warn(
        f"The times in {column.name!r} ({listing(column.drop_duplicates(), 6)}) look like "
        f"{reason}. If that is wrong, give dates, a running count or an ordered pandas.Categorical."
    )
