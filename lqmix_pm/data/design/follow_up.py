"""When follow-up ends, and which units left before that. Each array has an entry for every row."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.table import Mask, numbers, require_complete, row_name, show

from .observations import Schedule, has_a_response


def read_left(coding: Coding, table: pd.DataFrame, schedule: Schedule) -> Mask:
    """Mark the rows of the units that left."""
    answered = has_a_response(coding, table)
    last = last_visits(schedule, answered)
    if coding.spec.dropped is None:
        return last < planned_end(schedule.unit[answered], schedule.visit[answered])
    return _flagged(table[coding.spec.dropped], schedule, answered, last)


def last_visits(schedule: Schedule, answered: Mask) -> Floats:
    """Return, for each row, the last visit at which its unit has a response."""
    last = np.full(len(schedule.units), -np.inf)
    np.maximum.at(last, schedule.unit[answered], schedule.visit[answered])
    return last[schedule.unit]


def planned_end(unit: Ints, visit: Floats) -> float:
    """Return the visit at which nearly all who are still followed stop.

    What little comes after it is an extra visit or a mistyped date, and nobody missed it.
    """
    if len(unit) == 0:
        return -np.inf
    ends, stopping, followed = _life_table(unit, visit)
    later_rows = len(visit) - np.sort(visit).searchsorted(ends, side="right")
    is_end = (5 * later_rows <= followed) | (20 * (followed - stopping) <= followed)
    is_end[:-1] &= ends[:-1] > visit.min()  # many studies lose most units after the first visit
    return float(ends[np.argmax(is_end)])


def require_one_end(coding: Coding, table: pd.DataFrame, schedule: Schedule) -> None:
    """Refuse to guess who left, if most units stop together while many others go on."""
    answered = has_a_response(coding, table)
    unit, visit = schedule.unit[answered], schedule.visit[answered]
    ends, stopping, followed = _life_table(unit, visit)
    is_early = ends < planned_end(unit, visit)
    is_many = (2 * stopping > followed) & (stopping >= max(10, followed[0] / 5))
    for k in np.flatnonzero(is_early & is_many & (ends > visit.min())):
        before = np.count_nonzero(visit < ends[k])
        if stopping[k] / followed[k] > 3 * stopping[:k].sum() / before:
            time = table[coding.spec.time].iloc[int(np.argmax(schedule.visit == ends[k]))]
            raise ValueError(
                f"{stopping[k]:,} of the {followed[k]:,} units that reach time {show(time)} stop "
                "there, so their follow-up may have been meant to end. Give dropped=, a column "
                "that is true for the units that left."
            )


def _life_table(unit: Ints, visit: Floats) -> tuple[Floats, Ints, Ints]:
    """Return the distinct last visits, the units that stop at each, and those followed so far."""
    ends, stopping = np.unique(pd.Series(visit).groupby(unit).max(), return_counts=True)
    return ends, stopping, stopping[::-1].cumsum()[::-1]


def _flagged(flag: pd.Series, schedule: Schedule, answered: Mask, last: Floats) -> Mask:
    """Read a flag that is true in all of a leaver's rows, or only from its last visit on."""
    require_complete(flag[answered], "dropped")
    values, is_late = numbers(flag, "dropped column"), schedule.visit >= last
    if (stray := ~np.isin(values, (0, 1)) & ~np.isnan(values) & (answered | is_late)).any():
        place = int(np.argmax(stray))
        raise ValueError(
            f"dropped={flag.name!r} must be true or 1 for a unit that left, and else false or 0; "
            f"{row_name(flag, place)} holds {show(flag.iloc[place])}."
        )

    def anywhere(rows: Mask) -> Mask:
        return np.isin(schedule.unit, schedule.unit[rows])

    is_early = (values == 1) & answered & ~is_late
    if (unclear := is_early & anywhere((values == 0) & answered)).any():
        place = int(np.argmax(unclear))
        raise ValueError(
            f"dropped={flag.name!r} varies within unit {show(schedule.units[schedule.unit[place]])}"
            f", and is true in {row_name(flag, place)}, before its last response. For a unit that "
            "left, make it true in every row, or only from the last response on."
        )
    return anywhere((values == 1) & is_late)
