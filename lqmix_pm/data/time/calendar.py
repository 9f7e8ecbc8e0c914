"""From a time column to occasions: the steps of the hidden chain."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.limits import OCCASIONS
from lqmix_pm.data.specification import Specification
from lqmix_pm.data.table import Mask, is_text, listing, require_complete, row_name, show

from .doubts import question_levels, question_order, question_spacing
from .spellings import Times
from .times import Spelling, choose_spelling, period_unit, read_times

_EPOCH, _DAY = pd.Timestamp("1970-01-01"), pd.Timedelta(days=1)
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"day": 1, "week": 7}
_INSTANTS = "instants"
_MOST_NOISE = 0.25


@dataclass(frozen=True)
class Calendar:
    """How a fit reads its time column.

    Times become numbers on a `scale`: "number", "days", "months", or "levels" for the positions
    of ordered categories. `times` holds the distinct ones in the fitted table. Dates with a time
    zone are read on the clocks of `zone`, on their own if it is "", or as "instants".

    The defaults are the reading of files that were saved without these fields.
    """

    rule: str  # "times", "visits", "grid" or "continuous"
    scale: str
    times: Floats
    period: float
    levels: tuple[Hashable, ...] = ()
    spelling: str = "unsigned"
    words: str = ""
    zone: str | None = None

    def numbers(self, column: pd.Series) -> Floats:
        """Return each row's time on the scale. Rounding noise around a fitted time is dropped."""
        return _snapped(self._exact_numbers(column), self.times)

    def in_order(self, column: pd.Series) -> pd.Series:
        """Return text times as levels in the order of time, unless the user has ordered them."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            if column.cat.ordered or not is_text(levels) or not levels.is_monotonic_increasing:
                return column
        elif not is_text(column):
            return column
        distinct = column.astype(object).drop_duplicates()
        levels = distinct.iloc[self.numbers(distinct).argsort(kind="stable")]
        return column.astype(object).astype(pd.CategoricalDtype(levels.tolist(), ordered=True))

    def occasions(self, value: Floats, unit: Ints, column: pd.Series) -> Ints:
        """Number each row's occasion from zero, given the `numbers` of `column`."""
        if self.rule in ("visits", "continuous"):
            return pd.Series(value).groupby(unit).rank(method="dense").to_numpy(np.int64) - 1
        with np.errstate(over="ignore"):
            if self.rule == "grid":
                occasion = np.floor((value - self.times[0]) / self.period + 0.5)
            else:
                after = self.times[:-1].searchsorted(value)
                occasion = np.where(self.times[after] == value, after, -1.0)
                if (future := value > self.times[-1]).any():
                    occasion[future] = self._ahead(value[future], unit[future])
        if self.scale == "number" and value.max() > self.times[-1]:
            question_spacing(column, np.union1d(self.times, value))
        if occasion.min() < 0:
            place = int(np.argmax(occasion < 0))
            raise ValueError(
                f"Time {show(column.iloc[place])} in {row_name(column, place)} is neither an "
                "occasion of the fit nor later than the last, so its state is undefined. Use a "
                'fitted time, or fit with occasions="grid" or occasions="visits".'
            )
        if not occasion.max() <= OCCASIONS:
            place = int(np.argmax(occasion))
            raise ValueError(
                f"Time {show(column.iloc[place])} in {row_name(column, place)} lies "
                f"{occasion[place]:.3g} steps after the first, and the limit is {OCCASIONS:,}. "
                'Correct that time, give a longer period=, or use occasions="visits".'
            )
        return occasion.astype(np.int64)

    def _ahead(self, value: Floats, unit: Ints) -> Floats:
        """Go on at the usual spacing, by at least one step for each of a unit's own new times."""
        order = np.lexsort((value, unit))
        by_unit = pd.Series(value[order]).groupby(unit[order])
        gap = value[order] - by_unit.shift(fill_value=self.times[-1])
        steps = np.round(gap / self.period).clip(lower=1) * (gap > _noise(value, self.times)[order])
        return len(self.times) - 1 + steps.groupby(unit[order]).cumsum().to_numpy()[order.argsort()]

    def _exact_numbers(self, column: pd.Series) -> Floats:
        require_complete(column, "time")
        if self.scale == "levels":
            position = pd.Index(self.levels).get_indexer(pd.Index(column.astype(object)))
            if (position < 0).any():
                raise ValueError(
                    f"Time {show(column.iloc[int(np.argmin(position))])} is not one of the ordered "
                    f"levels of {column.name!r}: {listing(self.levels)}."
                )
            return position.astype(np.float64)
        spelling = Spelling(self.spelling, self.words)
        times = read_times(column, spelling)
        if (times.values.dtype.kind in "mM") != (self.scale != "number"):
            wanted = "numbers" if self.scale == "number" else f"dates ({self.spelling or 'ISO'})"
            raise ValueError(f"The time column {column.name!r} must hold {wanted}, as in the fit.")
        values = self._on_clock(times, column) if times.values.dtype.kind == "M" else times.values
        if self.scale == "months":
            values = 12 * values.dt.year + values.dt.month
        elif self.scale == "days":
            values = (values - _EPOCH if values.dtype.kind == "M" else values) / _DAY
        result = values.to_numpy(np.float64)
        if np.isinf(result).any():
            place = row_name(column, int(np.argmax(np.isinf(result))))
            raise ValueError(f"The time column {column.name!r} is infinite in {place}. Correct it.")
        return result

    def _on_clock(self, times: Times, column: pd.Series) -> pd.Series:
        if times.instants is None and self.zone == _INSTANTS:
            raise ValueError(
                f"The times in {column.name!r} have no time zone, but the fit's had one. Add it "
                "with .dt.tz_localize()."
            )
        if times.instants is None or self.zone == "":
            return times.values
        if self.zone is None:
            origin = _EPOCH.tz_localize(times.instants.dt.tz)
            return times.values if self.scale == "months" else _EPOCH + (times.instants - origin)
        zone = "UTC" if self.zone == _INSTANTS else self.zone
        return times.instants.dt.tz_convert(zone).dt.tz_localize(None)


def learn_calendar(spec: Specification, column: pd.Series) -> Calendar:
    require_complete(column, "time")
    period, spelling, scale, zone = spec.period, Spelling(), "number", None
    levels: tuple[Hashable, ...] = ()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        scale, levels = "levels", tuple(column.cat.categories)
        question_levels(column)
    else:
        spelling = choose_spelling(column)
        read = read_times(column, spelling)
        if read.values.dtype.kind in "mM":
            scale, period = _date_grid(spec, read.values, period_unit(spelling))
            zone = _zone(read, scale)
    if scale == "levels" and (spec.occasions == "continuous" or spec.followed_until):
        raise ValueError(
            f"Real time needs numbers or dates, but {column.name!r} holds ordered levels. Give "
            "each visit's time as a number."
        )
    if isinstance(period, str) or not (period is None or 0 < period < np.inf):
        raise ValueError(f"period must be a positive number for these times; got {period!r}.")
    calendar = Calendar(spec.occasions or "times", scale, np.zeros(1), 1.0, levels, *spelling, zone)

    times = np.unique(calendar._exact_numbers(column))
    if (times[1:] - times[:-1] <= _MOST_NOISE).any():
        apart = np.diff(times, prepend=-np.inf) > _noise(times, times)
        times = np.unique(_snapped(times, times[apart]))
    if calendar.scale == "number":
        question_order(column, spelling, times)
        if calendar.rule in ("grid", "continuous"):
            question_spacing(column, times)
    if calendar.rule == "continuous":  # any time will do, so none is moved to a fitted one
        return replace(calendar, times=times[:1])
    gaps = times[1:] - times[:-1] if len(times) > 1 else np.ones(1)
    if period is None:
        period = _common_step(gaps, column) if calendar.rule == "grid" else float(np.median(gaps))
    return replace(calendar, times=times, period=period)


def require_moves(spec: Specification, calendar: Calendar, unit: Ints, occasion: Ints) -> None:
    """Stop before a chain that these observations cannot show."""
    if spec.m == 1:
        return
    if len(moves := _moves(unit, occasion)) == 0:
        raise ValueError(
            f"No unit of group={spec.group!r} is seen at two occasions, so the data shows no move "
            "between states. Check that group= names the unit and not the row, or use components "
            "(random_tc and G) instead."
        )
    if has_own_times(spec, calendar, unit, occasion):
        raise ValueError(
            f"The time column {spec.time!r} has {len(calendar.times):,} distinct values, and a "
            f"unit is seen at only one in {np.median(moves):.0f} of them, so the chain would be "
            "mostly empty steps. Flexible errors follow real time. Or choose "
            'occasions="visits" for each unit\'s own visit order, occasions="grid" with period= '
            'for regular periods, or occasions="times" to keep every value. chain_start="entry" '
            "starts each chain at the unit's first row."
        )


def has_own_times(spec: Specification, calendar: Calendar, unit: Ints, occasion: Ints) -> bool:
    """Say whether the occasions are left open, and units share too few times to count by them."""
    moves = _moves(unit, occasion)
    if spec.occasions is not None or len(calendar.times) < 30 or not len(moves):
        return False
    usual = np.median(moves)
    return bool(usual >= 10 or (usual >= 3 and len(calendar.times) > len(moves) / 2))


def _moves(unit: Ints, occasion: Ints) -> Ints:
    steps = occasion[1:] - occasion[:-1]
    return steps[(unit[1:] == unit[:-1]) & (steps > 0)]


def _noise(value: Floats, times: Floats) -> Floats:
    """Return how far rounding could have moved each value. Whole numbers always stay apart."""

    def is_single(numbers: Floats) -> Mask:
        small = numbers.clip(-1e9, 1e9)
        return (small.astype(np.float32) == small) & (small * 1024 % 1 != 0)

    precision = np.where(is_single(value) | is_single(times).any(), 2.5e-7, 2e-15)
    return (precision * np.abs(times).max()).clip(min=1e-9 * np.ptp(times)).clip(max=_MOST_NOISE)


def _snapped(value: Floats, times: Floats) -> Floats:
    after = times[:-1].searchsorted(value)
    if ((above := times[after]) == value).all():
        return above
    below = times[(after - 1).clip(min=0)]
    nearest = np.where(np.abs(value - below) < np.abs(value - above), below, above)
    return np.where(np.abs(value - nearest) <= _noise(value, times), nearest, value)


def _zone(times: Times, scale: str) -> str:
    """Choose the clock on which the dates are more regular: a day can have 23 or 25 hours."""
    if times.instants is None:
        return ""
    local, universal = times.values.drop_duplicates(), times.instants.drop_duplicates()
    n_local, n_universal = (
        (each - each.dt.normalize()).nunique() for each in (local, universal.dt.tz_convert(None))
    )
    is_hourly = local.sort_values().diff().min() <= pd.Timedelta(hours=1)
    if scale != "months" and n_local > 1 and (is_hourly or n_local >= n_universal):
        return _INSTANTS
    # dateutil shows a zone as its file, and its tzlocal() is another zone on another machine.
    name = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)|tzlocal\(\)", r"\1", str(times.instants.dt.tz))
    try:
        shown = times.instants.dt.tz_convert(name).dt.tz_localize(None)
    except (LookupError, ValueError, OSError):  # a zone that has no name
        return ""
    return name if (shown == times.values).all() else ""


def _date_grid(spec: Specification, dates: pd.Series, unit: str | None) -> tuple[str, float | None]:
    """Return the scale and the period on it. Months are counted as months, whatever their days."""
    if spec.period is None:
        monthly = (spec.occasions == "grid" or unit not in (None, "day")) and _is_monthly(dates)
        return ("months" if monthly else "days"), None
    is_count = unit is not None and not isinstance(spec.period, str)
    period = f"{spec.period:g} {unit}" if is_count else str(spec.period)
    count, _, word = period.strip().rpartition(" ")
    count, word = count.strip() or "1", word.lower().removesuffix("s")
    if count.isdigit() and int(count) > 0:
        if word in _DAYS:
            return "days", int(count) * _DAYS[word]
        if word in _MONTHS and dates.dtype.kind == "M":
            return "months", int(count) * _MONTHS[word]
    raise ValueError(
        'For dates, period must be like "day", "2 weeks", "month", "quarter" or "year"; '
        f"got {spec.period!r}."
    )


def _is_monthly(dates: pd.Series) -> bool:
    if dates.dtype.kind != "M" or dates.dt.normalize().nunique() == 1:
        return False
    return dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()


def _common_step(gaps: Floats, column: pd.Series) -> float:
    whole = np.round(gaps)
    if whole.min() >= 1 and whole.max() < 2**63 and np.abs(gaps - whole).max() < 1e-6:
        return float(np.gcd.reduce(whole.astype(np.int64)))
    multiples = gaps / gaps.min()
    if not np.allclose(multiples, np.round(multiples), rtol=0, atol=1e-3):
        raise ValueError(
            f"The times in {column.name!r} lie on no regular grid. Give its spacing as period=, "
            "and each row goes to the nearest point."
        )
    return float(gaps.sum() / np.round(multiples).sum())
