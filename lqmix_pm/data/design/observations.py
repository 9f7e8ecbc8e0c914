"""Which rows of a table become observations, and at which occasions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.specification import Specification
from lqmix_pm.data.table import Mask, has_values, listing, show
from lqmix_pm.data.time.calendar import learn_calendar
from lqmix_pm.data.units import number_units


class Schedule(NamedTuple):
    """Whose each row of a table is, and when."""

    units: pd.Index
    unit: Ints  # (row,) its place in `units`
    time: Floats  # (row,) on the calendar's scale
    occasion: Ints  # (row,)
    visit: Floats  # (row,) the time, or on a grid the occasion: equal for rows of one visit
    entry: Ints  # (unit,) the occasion at which its chain starts


def place_in_time(
    coding: Coding, table: pd.DataFrame, time: Floats | None = None, for_fitting: bool = True
) -> tuple[Coding, Schedule]:
    """Place each row, learning the calendar if that is still blank.

    `time` holds the rows' times on the calendar's scale, if they have been read already.
    """
    if len(table) == 0:
        raise ValueError("The data has no rows.")
    spec = coding.spec
    unit, units = number_units(spec, table)
    times = pd.Series(unit).groupby(unit).cumcount() if spec.time is None else table[spec.time]
    calendar = coding.calendar or learn_calendar(spec, times)
    # Without states or lags only the order of times matters, so any time will do for a prediction.
    lacks_lags = any(name not in table or table[name].hasnans for name in coding.lags)
    is_counted = spec.m > 1 or for_fitting or (lacks_lags and spec.time is not None)
    reader = calendar if is_counted else replace(calendar, rule="visits")
    time = calendar.numbers(times) if time is None else time
    occasion = reader.occasions(time, unit, times)
    if coding.calendar is None and calendar.rule == "continuous":
        gaps = np.diff(time[order := np.lexsort((time, unit))])[np.diff(unit[order]) == 0]
        calendar = replace(calendar, period=float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0)
    visit = occasion.astype(np.float64) if spec.occasions == "grid" else time
    entry = np.zeros(len(units), np.int64)
    if spec.chain_start == "entry":
        entry = pd.Series(occasion).groupby(unit).min().to_numpy()
    schedule = Schedule(units, unit, time, occasion, visit, entry)
    if for_fitting:
        _require_one_row_each(spec, times.set_axis(table.index), schedule)
    return replace(coding, calendar=calendar), schedule


def _require_one_row_each(spec: Specification, times: pd.Series, schedule: Schedule) -> None:
    units, unit, occasion = schedule.units, schedule.unit, schedule.occasion
    slot = unit * (occasion.max() + 1) + occasion
    order = slot.argsort(kind="stable")
    if not (repeats := slot[order[1:]] == slot[order[:-1]]).any():
        return
    first, second = order[np.argmax(repeats) :][:2]
    rows = f"rows {show(times.index[first])} and {show(times.index[second])}"
    if times.iloc[first] != times.iloc[second]:
        raise ValueError(
            f"Unit {show(units[unit[first]])} has two rows in one occasion ({rows}, at times "
            f"{show(times.iloc[first])} and {show(times.iloc[second])}). Use a shorter "
            'period=, or occasions="visits".'
        )
    raise ValueError(
        f"Unit {show(units[unit[first]])} has two rows at time {show(times.iloc[first])} "
        f"({rows}). Each ({', '.join(map(str, spec.group_columns))}, {spec.time}) pair must be "
        f"unique: drop the repeated row, or check that time={spec.time!r} is the column that "
        "numbers the visits. If units are numbered afresh at each site, give group= a list."
    )


def has_a_response(coding: Coding, table: pd.DataFrame) -> Mask:
    return np.any([has_values(table, each.columns) for each in coding.outcomes], axis=0)


def row_status(coding: Coding, table: pd.DataFrame, response: int) -> tuple[Mask, Mask]:
    """Mark the rows that have this response, and those that have all its covariates."""
    outcome, covariates = coding.outcomes[response].columns, coding.covariate_columns(response)
    return has_values(table, outcome), has_values(table, covariates)


def choose_observations(
    coding: Coding, table: pd.DataFrame, wanted: Mask | None, schedule: Schedule
) -> tuple[Ints, Ints, Mask]:
    """Return each observation's row, its response, and whether it is seen or only wanted.

    They are sorted by unit and occasion.
    """
    parts = []
    for k, outcome in enumerate(coding.outcomes):
        has_response, complete = row_status(coding, table, k)
        seen = np.flatnonzero(complete & has_response)
        rows = seen
        if wanted is not None:
            responses = table[coding.own_columns[k]].iloc[seen]
            seen = seen[_latest(responses, [schedule.unit[seen], schedule.occasion[seen]])]
            rows = np.r_[seen, np.flatnonzero(complete & wanted)]
        if len(rows) == 0:
            names = [*outcome.columns * (wanted is None), *coding.covariate_columns(k)]
            raise ValueError(
                "No row can be used: each lacks a value in "
                f"{listing(name for name in names if table[name].hasnans)}. Fill those in, or "
                "take the emptiest column out of the model."
            )
        parts.append((rows, np.full(len(rows), k), np.arange(len(rows)) < len(seen)))
    row, response, is_seen = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((response, is_seen, schedule.occasion[row], schedule.unit[row]))
    return row[order], response[order], is_seen[order]


def _latest(responses: pd.DataFrame, slot: list[Ints]) -> Mask:
    """Mark one row for each unit and occasion: the first that has the latest response.

    A repeat of a known response says nothing new, even beside changed covariates.
    """
    responses = responses.reset_index(drop=True)
    latest = responses.eq(responses.groupby(slot).transform("last")).all(axis=1)
    return (latest & latest.groupby(slot).cumsum().eq(1)).to_numpy(bool)
