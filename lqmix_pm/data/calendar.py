"""From a time column to occasions: the steps of the hidden chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Floats, Ints
from .specification import Specification
from .table import is_text, listing, row_name, show

_DAY = pd.Timedelta(days=1)
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"day": 1, "week": 7}


@dataclass(frozen=True)
class Calendar:
    """How a fit reads its time column.

    Times become numbers on a `scale`: "number", "days", "months", or "levels" for the positions
    of ordered categories. `times` holds the distinct ones in the fitted table.
    """

    rule: str  # "times", "visits" or "grid"
    scale: str
    times: Floats
    period: float
    levels: tuple[Any, ...] = ()

    def occasions(self, column: pd.Series, unit: Ints) -> Ints:
        """Number each row's occasion from zero. Future times go on at the usual spacing."""
        value = _numbers(column, self.scale, self.levels)
        if self.rule == "visits":
            return pd.Series(value).groupby(unit).rank(method="dense").to_numpy(np.int64) - 1
        if self.rule == "grid":
            occasion = np.floor((value - self.times[0]) / self.period + 0.5).astype(np.int64)
            unknown = occasion < 0
        else:
            occasion = np.searchsorted(self.times, value).astype(np.int64)
            future = value > self.times[-1]
            unknown = ~future & (self.times[np.minimum(occasion, len(self.times) - 1)] != value)
            later, which = np.unique(value[future], return_inverse=True)
            steps = np.round(np.diff(later, prepend=self.times[-1]) / self.period).clip(min=1)
            occasion[future] += np.cumsum(steps).astype(np.int64)[which] - 1
        if unknown.any():
            place = int(np.argmax(unknown))
            raise ValueError(
                f"Time {show(column.iloc[place])} in {row_name(column, place)} is neither an "
                "occasion of the fit nor later than the last, so its state is undefined. Use a "
                'fitted time, or fit with occasions="grid" or occasions="visits".'
            )
        return occasion


def learn_calendar(spec: Specification, column: pd.Series) -> Calendar:
    rule, levels = spec.occasions or "times", ()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        scale, levels = "levels", tuple(column.cat.categories)
    else:
        scale = "days" if _sortable(column).dtype.kind in "mM" else "number"
    period = None
    if rule == "grid":
        scale, period = _grid(spec.period, _sortable(column) if scale == "days" else None, scale)
    times = np.unique(_numbers(column, scale, levels))
    gaps = np.diff(times) if len(times) > 1 else np.ones(1)
    if period is None:
        period = _common_step(gaps, column) if rule == "grid" else float(np.median(gaps))
    return Calendar(rule, scale, times, period, levels)


def require_shared_times(spec: Specification, calendar: Calendar, moves: Ints) -> None:
    """Stop before a chain that would be almost all empty steps. `moves` lie between visits."""
    if spec.m == 1 or spec.occasions is not None or len(calendar.times) < 30 or len(moves) == 0:
        return
    usual = np.median(moves)
    if usual >= 10 or (usual >= 3 and len(calendar.times) > len(moves) / 2):
        raise ValueError(
            f"The time column {spec.time!r} has {len(calendar.times):,} distinct values, and a "
            f"unit is seen at only one in {usual:.0f} of them, so the chain would be mostly empty "
            'steps. Choose occasions="visits" for each unit\'s own visit order, occasions="grid" '
            'with period= for regular periods, or occasions="times" to keep every value. '
            'chain_start="entry" starts each chain at the unit\'s first row.'
        )


def _grid(period: Any, dates: pd.Series | None, scale: str) -> tuple[str, float | None]:
    """Return the scale and the period on it. Months are counted as months, whatever their days."""
    if dates is None:
        if period is not None and (isinstance(period, str) or not 0 < period < np.inf):
            raise ValueError(f"period must be a positive number for these times; got {period!r}.")
        return scale, period
    if period is None:
        monthly = dates.dtype.kind == "M" and (
            dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
        )
        return ("months" if monthly else "days"), None
    count, _, word = str(period).strip().rpartition(" ")
    count, word = count.strip() or "1", word.lower().removesuffix("s")
    if count.isdigit() and int(count) > 0:
        if word in _DAYS:
            return "days", int(count) * _DAYS[word]
        if word in _MONTHS and dates.dtype.kind == "M":
            return "months", int(count) * _MONTHS[word]
    raise ValueError(
        'For dates, period must be like "day", "2 weeks", "month", "quarter" or "year"; '
        f"got {period!r}."
    )


def _common_step(gaps: Floats, column: pd.Series) -> float:
    if np.all(gaps == np.round(gaps)):
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    multiples = gaps / gaps.min()
    if not np.allclose(multiples, np.round(multiples), rtol=0, atol=1e-3):
        raise ValueError(
            f"The times in {column.name!r} lie on no regular grid. Give its spacing as period=, "
            "and each row goes to the nearest point."
        )
    return float(gaps.sum() / np.round(multiples).sum())


def _numbers(column: pd.Series, scale: str, levels: tuple[Any, ...]) -> Floats:
    if scale == "levels":
        position = pd.Index(levels).get_indexer(pd.Index(column.astype(object)))
        if (position < 0).any():
            raise ValueError(
                f"Time {show(column.iloc[int(np.argmin(position))])} is not one of the ordered "
                f"levels of {column.name!r}: {listing(levels)}."
            )
        return position.astype(np.float64)
    values = _sortable(column)
    if (values.dtype.kind in "mM") != (scale != "number"):
        wanted = "numbers" if scale == "number" else "dates"
        raise ValueError(f"The time column {column.name!r} must hold {wanted}, as in the fit.")
    if scale == "months":
        values = 12 * values.dt.year + values.dt.month
    elif scale == "days":
        if values.dtype.kind == "M":
            values = values - pd.Timestamp("1970-01-01", tz=values.dt.tz)
        values = values / _DAY
    result = values.to_numpy(np.float64)
    if np.isinf(result).any():
        place = row_name(column, int(np.argmax(np.isinf(result))))
        raise ValueError(f"The time column {column.name!r} is infinite in {place}. Correct it.")
    return result


def _sortable(column: pd.Series) -> pd.Series:
    """Return numbers or dates. Text is ordered by what it says, never by the alphabet."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if not is_text(column):
        return column
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct).map(str).str.strip()
    parsed = pd.to_numeric(text, errors="coerce")
    if parsed.hasnans and text.str.match(r"\d{4}-\d\d").all():
        parsed = pd.to_datetime(text, format="ISO8601", errors="coerce")
    if parsed.hasnans and text.str.fullmatch(r"\d{4}[ -]?[Qq][1-4]").all():
        parsed = pd.Series(pd.PeriodIndex(text.str.replace(" ", ""), freq="Q").to_timestamp())
    if parsed.hasnans:
        # One number inside the same words, as in wave2 and wave10. A dash counts as a word.
        parts = text.str.extract(r"^(\D*?)(\d+(?:\.\d+)?)(\D*)$")
        if parts[1].hasnans or parts[0].nunique() > 1 or parts[2].nunique() > 1:
            odd = text[parsed.isna()] if parsed.notna().mean() > 0.5 else text
            raise ValueError(
                f"The time column {column.name!r} holds text whose order is unclear: "
                f"{listing(odd, 4)}. Use numbers, dates, or an ordered pandas.Categorical. For "
                "dates like 01/02/2024 in a file, set dayfirst when reading it."
            )
        parsed = parts[1].astype(float)
    return parsed.iloc[codes].set_axis(column.index).rename(column.name)
