"""Which columns of a file hold dates. Each function takes a named column's distinct cells."""

import datetime
import re

import numpy as np
import pandas as pd

from lqmix_pm.warning import warn

from .spellings import DAY_AND_MONTH, OFFSET, Times, calendar_of, pattern_of, read_dates, read_iso

_ISO = r"(1[6-9]|2[0-2])\d\d-\d\d?(\D|$)|\d{4}-\d\d-\d\d"  # not 1001-02, which is a code
_YEARS_AHEAD = 10  # planned visits may lie in the future


def dotted_months(cells: pd.Series) -> pd.Series | None:
    """Read 10.2023 and 2023.10, which would be out of order as numbers."""
    if not all(isinstance(cell, str) and re.search(r"\d{4}", cell) for cell in cells):
        return None
    if (spelling := calendar_of(cells, ("M.YYYY", "YYYY.MM", "YYYY.M"))) is None:
        return None
    if spelling == "YYYY.M" and not cells.str.endswith(".10").any():
        for cell in cells[cells.str.endswith(".1")]:
            if cells.isin([f"{cell[:4]}.9", f"{cell[:4]}.11"]).any():
                warn(
                    f"Column {cells.name!r} holds {cell!r}, which could be January or October. "
                    "It stays numbers until the file has months like 2023-10."
                )
                return None
    return read_dates(cells, spelling)


def as_dates(cells: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """Return the cells as dates, if all of them are."""
    if all(isinstance(cell, datetime.date) for cell in cells):
        return pd.to_datetime(cells)
    text = cells.map(str)
    if re.match(_ISO, text.iloc[0]):
        times = read_iso(text)
        return None if times is None else _in_one_zone(text, times)
    if (pattern := pattern_of(text, dayfirst)) is None:
        return None
    dates = read_dates(text, pattern)
    if "%y" not in pattern:
        return dates
    if dayfirst is None and re.match(DAY_AND_MONTH, text.iloc[0]):
        _warn_if_year_first(text, dates, f"%y{pattern[2]}%m{pattern[2]}%d{pattern[8:]}")
    return _in_their_century(text, dates)


def _in_one_zone(text: pd.Series, times: Times) -> pd.Series:
    """Return times with an offset in UTC, unless that would move one to another day."""
    if times.instants is None:
        return times.values
    offsets, days = text.str.extract(OFFSET)[0], times.values.dt.normalize()
    if offsets.hasnans:
        warn(
            f"Column {text.name!r} holds {text[offsets.isna()].iloc[0]!r} among times with a time "
            "zone, and it is read in UTC. If that is wrong, give it its offset in the file."
        )
    is_mixed = offsets.fillna("Z").nunique() > 1
    if is_mixed and (times.values == days).all():
        return days  # midnight in summer and in winter, or at several sites
    instants = times.instants.dt.tz_convert("UTC")
    if not (moved := instants.dt.tz_localize(None).dt.normalize() != days).any():
        return instants
    if is_mixed:
        warn(
            f"Column {text.name!r} has several time zones and is read in UTC, where "
            f"{text[moved].iloc[0]!r} falls on another day. To keep the local days, remove the "
            "offsets from the file."
        )
    return times.instants


def _warn_if_year_first(text: pd.Series, parsed: pd.Series, pattern: str) -> None:
    """Read with the year last, 24-01-05 and 24-02-27 are decades apart instead of weeks."""
    other = read_dates(text, pattern)
    if other is not None and np.ptp(parsed.dt.year) > np.ptp(other.dt.year) + _YEARS_AHEAD:
        warn(
            f"Column {text.name!r} holds {text.iloc[0]!r}, which is read as "
            f"{parsed.iloc[0].date()}. If the year comes first, write it with four digits. If not, "
            "set dayfirst."
        )


def _in_their_century(text: pd.Series, parsed: pd.Series) -> pd.Series:
    """Undo the convention that 68 is 2068 and 69 is 1969, where it leads far into the future."""
    this_year = datetime.date.today().year
    is_future = parsed.dt.year > this_year + 1
    if parsed.dt.year.max() > this_year + _YEARS_AHEAD:
        parsed = parsed.mask(is_future, parsed - pd.DateOffset(years=100))
    if is_future.any():
        warn(
            f"Column {text.name!r} has two-digit years, as in {text[is_future].iloc[0]!r}, which "
            f"are read as {parsed.min().year} to {parsed.max().year}. If that is wrong, write the "
            "years with four digits."
        )
    return parsed
