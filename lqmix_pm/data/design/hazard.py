"""Leaving as a hazard in time: when each unit's follow-up ended, why, and its time at risk."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding, FollowUp
from lqmix_pm.data.formula.levels import as_levels
from lqmix_pm.data.table import Mask, listing, row_name, show

from .observations import Schedule, has_a_response

_EVENTS_IN_PIECE, _MOST_PIECES, _MOST_CAUSES = 20, 6, 8
_ONE_CAUSE = "leaving"
_LEAST_AT_THE_END = 0.05  # of the units


class Fates(NamedTuple):
    """One entry for each unit of a `Schedule`."""

    end: Floats  # on the calendar's scale; NaN if new rows do not say
    cause: Ints  # or -1 if follow-up merely ended
    causes: tuple[str, ...]


def read_fates(coding: Coding, table: pd.DataFrame, schedule: Schedule, is_new: bool) -> Fates:
    """Rows to predict are `is_new`. They may lack a fate, or outlive the one that was recorded."""
    spec, answered = coding.spec, has_a_response(coding, table)
    end = _read_ends(coding, table, schedule)
    is_late = answered & (schedule.time > end[schedule.unit])
    if not is_new:
        _check_times(coding, table, schedule, end, answered, is_late)
    end[schedule.unit[is_late]] = np.nan
    if spec.dropped is None:
        last = coding.follow_up.last if coding.follow_up else np.nanmax(end)
        if not is_new and np.sum(end == last) < max(2, _LEAST_AT_THE_END * len(end)):
            raise ValueError(
                f"Hardly any units share the latest {spec.followed_until!r}, so follow-up has no "
                "common end, and an earlier one need not mean that a unit left. Give dropped=, a "
                "column that says who left."
            )
        return Fates(end, np.where(end < last, 0, -1), (_ONE_CAUSE,))
    order = np.argsort(schedule.time, kind="stable")
    column = table.reindex(columns=[spec.dropped])[spec.dropped].astype(object).iloc[order]
    fate = column.groupby(schedule.unit[order]).last()
    is_used = np.isin(np.arange(len(fate)), schedule.unit[answered])
    if not is_new and (lacking := is_used & fate.isna()).any():
        raise ValueError(
            f"dropped={spec.dropped!r} is missing for unit "
            f"{show(schedule.units[lacking.argmax()])}. Fill in why its follow-up ended."
        )
    names = _cause_names(coding, fate.where(is_used), is_new)
    causes = coding.follow_up.causes if coding.follow_up else tuple(sorted(names.dropna().unique()))
    cause = pd.Index(map(str.casefold, causes)).get_indexer(names.str.casefold())
    return Fates(end, np.where(np.isnan(end), -1, cause), causes)


def _read_ends(coding: Coding, table: pd.DataFrame, schedule: Schedule) -> Floats:
    name, calendar = coding.spec.followed_until, coding.calendar
    assert calendar is not None
    ends = np.full(len(table), np.nan)
    if name in table and (known := table[name].notna().to_numpy()).any():
        ends[known] = calendar.numbers(table[name][known])
    by_unit = pd.Series(ends).groupby(schedule.unit)
    if (varies := by_unit.max() > by_unit.min()).any():
        raise ValueError(
            f"followed_until={name!r} varies within unit {show(schedule.units[varies.argmax()])}. "
            "Give each unit the one time at which its follow-up ended."
        )
    return by_unit.max().to_numpy(copy=True)


def _check_times(
    coding: Coding,
    table: pd.DataFrame,
    schedule: Schedule,
    end: Floats,
    answered: Mask,
    is_late: Mask,
) -> None:
    spec, ends = coding.spec, end[schedule.unit]
    is_number = coding.calendar is not None and coding.calendar.scale == "number"
    origin = "Count both from the start of follow-up."
    faults = (
        (np.isnan(ends), f"{spec.followed_until!r} is missing", "Fill in when follow-up ended."),
        (is_number & (ends < 0), f"{spec.followed_until!r} is negative", origin),
        (is_number & (schedule.time < 0), f"the time {spec.time!r} is negative", origin),
        (
            is_late,
            f"the time {spec.time!r} lies after the end of follow-up, {spec.followed_until!r},",
            "Correct it, and check that both are on one clock, in the same units.",
        ),
    )
    for is_faulty, what, advice in faults:
        if (rows := is_faulty & answered).any():
            place = int(np.argmax(rows))
            unit = show(schedule.units[schedule.unit[place]])
            raise ValueError(f"For unit {unit}, {what} in {row_name(table, place)}. {advice}")


def _cause_names(coding: Coding, fate: pd.Series, is_new: bool) -> pd.Series:
    """Return each unit's cause as text, or nothing. Case and outer spaces make no other cause."""
    spec, values = coding.spec, list(fate.dropna().unique())
    is_flag = all(value in (0, 1) for value in values)
    if spec.ended is None and not is_flag and not is_new:
        raise ValueError(
            f"dropped={spec.dropped!r} holds {listing(values)}. List in ended= those that mean "
            "that follow-up merely ended, or give ended=[] if every unit left."
        )

    def keys(column: pd.Series) -> pd.Series:
        return column.map(lambda x: x.strip().casefold() if isinstance(x, str) else x)

    ended = keys(
        as_levels(pd.Series(spec.ended or [0] * (spec.ended is None), dtype=object), values)
    )
    if spec.ended and not is_new and not (found := ended.isin(keys(fate))).all():
        raise ValueError(
            f"ended= lists {show(spec.ended[int(found.argmin())])}, which is no unit's last value "
            f"of {spec.dropped!r}. Those are {listing(values)}."
        )
    texts = fate.map(lambda x: f"{x:g}" if isinstance(x, float) else str(x).strip())
    is_one = spec.ended is None or (coding.follow_up and coding.follow_up.causes == (_ONE_CAUSE,))
    names = (
        pd.Series(_ONE_CAUSE, fate.index)
        if is_one
        else texts.groupby(texts.str.casefold()).transform("first")
    )
    names = names.astype(object).where(fate.notna() & ~keys(fate).isin(ended))
    if names.nunique() > _MOST_CAUSES:
        raise ValueError(
            f"dropped={spec.dropped!r} has {names.nunique():,} causes, and the limit is "
            f"{_MOST_CAUSES}, since each gets a hazard of its own. Merge the rare ones."
        )
    return names.astype("string")


def learn_follow_up(fates: Fates, spans: Floats, left: Mask) -> FollowUp:
    """Cut the time since a unit's first visit into pieces with about as many events in each."""
    count = int(np.clip(left.sum() // _EVENTS_IN_PIECE, 1, _MOST_PIECES))
    cuts = (
        np.unique(np.quantile(spans[left], np.arange(1, count) / count)) if count > 1 else spans[:0]
    )
    cuts = np.r_[0, cuts[(cuts > 0) & (cuts < spans.max())]]
    return FollowUp(fates.causes, cuts, float(spans.mean()) or 1.0, float(np.nanmax(fates.end)))


def times_at_risk(time: Floats, unit: Ints, visits: Ints, end: Floats) -> tuple[Floats, Floats]:
    """Return when each of these `visits` is, since its unit's first, and when the next or the end.

    `time` and `unit` are each observation's, and `end` each unit's.
    """
    time, unit = time[visits], unit[visits]
    is_last = np.diff(unit, append=-1) != 0
    until = np.where(is_last, np.fmax(end[unit], time), np.roll(time, -1))
    entry = pd.Series(time).groupby(unit).transform("first").to_numpy()
    return time - entry, until - entry


def overlaps(cuts: Floats, start: Floats, stop: Floats) -> Floats:
    """Return (piece, span): how much of each span lies in each piece. The last has no end."""
    ends = np.r_[cuts[1:], np.inf][:, None]
    return (np.minimum(stop, ends) - np.maximum(start, cuts[:, None])).clip(min=0)
