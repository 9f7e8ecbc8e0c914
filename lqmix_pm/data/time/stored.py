"""Times that statistics programs store as numbers, and mark only by a format for showing them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY = 86_400
_1960, _1582 = np.datetime64("1960-01-01"), np.datetime64("1582-10-14")


class _Format(NamedTuple):
    pattern: str
    seconds: float  # in one step
    origin: np.datetime64 | None  # None for a duration


_ISO = "(E|B|IS)8601"
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|WORDDAT[EX]|WEEKDAT[EX]"
    rf"|NLDATE|{_ISO}DA"
)
_SAS_INSTANTS = rf"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM|{_ISO}D[NTXZ]"
# Stata's weeks, months and quarters are left as its own consecutive numbers.
_FORMATS = {
    "Stata": (
        _Format(r"%-?t?d.*", _DAY, _1960),
        _Format(r"%-?tc[hms:.]+", 1e-3, None),
        _Format(r"%-?tc.*", 1e-3, _1960),
    ),
    "SPSS": (
        _Format(r"[AEJS]?DATE|MOYR|QYR|WKYR|DATETIME|YMDHMS", 1, _1582),
        _Format(r"[DM]?TIME", 1, None),
    ),
    "SAS": (
        _Format(_SAS_DAYS, _DAY, _1960),
        _Format(_SAS_INSTANTS, 1, _1960),
        _Format(rf"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|{_ISO}TM", 1, None),
    ),
}
# The days that a leap second came before. Stata's %tC counts those seconds, and calendars do not.
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_AFTER_LEAP_SECONDS = sorted([*map("{}-01-01".format, _JANUARIES), *map("{}-07-01".format, _JULYS)])


def as_times(column: pd.Series, program: str, shown_as: str) -> pd.Series:
    """Return a column as dates or durations, if `program` shows it so."""
    for pattern, step, origin in _FORMATS[program] if column.dtype.kind in "if" else ():
        if re.fullmatch(rf"({pattern})[\d.]*", shown_as, re.IGNORECASE):
            seconds = column.to_numpy(np.float64) * step
            if origin is None:
                return pd.Series(durations(seconds), column.index)
            if "tC" in shown_as:
                seconds -= _leap_seconds(seconds)
            return pd.Series(origin + durations(seconds), column.index)
    return column


def durations(seconds: np.ndarray) -> np.ndarray:
    """Count in microseconds: nanoseconds end before 9999-12-31, and show a double's noise."""
    ticks = np.round(np.where(np.abs(seconds) < 9e12, seconds, np.nan) * 1e6)
    return ticks.astype("timedelta64[us]")


def _leap_seconds(seconds: np.ndarray) -> np.ndarray:
    """Return how many have passed by each count of seconds since 1960 that includes them."""
    days = (np.array(_AFTER_LEAP_SECONDS, "datetime64[D]") - _1960).astype(np.int64)
    return np.searchsorted(_DAY * days + np.arange(len(days)), seconds, side="right")
