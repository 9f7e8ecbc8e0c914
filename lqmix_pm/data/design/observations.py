"""Which rows of a table become observations, and at which occasions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.table import Mask, has_values, listing, show
from lqmix_pm.data.time.calendar import learn_calendar


def place_in_time(
    coding: Coding,
    table: pd.DataFrame,
    unit: Ints,
    units: pd.Index,
    time: Floats | None,
    unique: bool,
) -> tuple[Coding, Floats, Ints]:
    """Return each row's time and occasion. If `unique`, refuse two rows of a unit at one."""
    spec = coding.spec
    times = pd.Series(unit).groupby(unit).cumcount() if spec.time is None else table[spec.time]
    calendar = coding.calendar or learn_calendar(spec, times)
    # Without states only the order of times matters, so any time will do for a prediction.
    reader = calendar if spec.m > 1 or unique else replace(calendar, rule="visits")
    time = calendar.numbers(times) if time is None else time
    occasion = reader.occasions(time, unit, times)

    slot = unit * (occasion.max() + 1) + occasion
    order = slot.argsort(kind="stable")
    if unique and (repeats := slot[order[1:]] == slot[order[:-1]]).any():
        first, second = order[np.argmax(repeats) :][:2]
        rows = f"rows {show(table.index[first])} and {show(table.index[second])}"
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
    return replace(coding, calendar=calendar), time, occasion


def row_status(coding: Coding, table: pd.DataFrame, response: int) -> tuple[Mask, Mask]:
    """Mark the rows that have this response, and those that have all its covariates."""
    outcome, covariates = coding.outcomes[response].columns, coding.covariate_columns(response)
    return has_values(table, outcome), has_values(table, covariates)


def choose_observations(
    coding: Coding, table: pd.DataFrame, wanted: Mask | None, slot: list[Ints]
) -> tuple[Ints, Ints, Mask]:
    """Return each observation's row, its response, and whether it is seen or only wanted."""
    parts = []
    for k, outcome in enumerate(coding.outcomes):
        has_response, complete = row_status(coding, table, k)
        seen = np.flatnonzero(complete & has_response)
        rows = seen
        if wanted is not None:
            responses = table[coding.own_columns[k]].iloc[seen]
            seen = seen[_latest(responses, [each[seen] for each in slot])]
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
    return row, response, is_seen


def _latest(responses: pd.DataFrame, slot: list[Ints]) -> Mask:
    """Mark one row for each unit and occasion: the first that has the latest response.

    A repeat of a known response says nothing new, even beside changed covariates.
    """
    responses = responses.reset_index(drop=True)
    latest = responses.eq(responses.groupby(slot).transform("last")).all(axis=1)
    return (latest & latest.groupby(slot).cumsum().eq(1)).to_numpy(bool)
