"""Responses that are known only to lie in an interval: beyond a limit, or within a step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.formula.expressions import Evaluator, States
from lqmix_pm.data.formula.parser import expressions
from lqmix_pm.data.table import numbers, row_name, with_columns


class Intervals(NamedTuple):
    """One response's rows, on the scale of the formula's left side."""

    y: Floats  # the record, or for a censored row its limit
    interval: Floats  # (2, row) from `y` to the interval's ends
    limits: Floats  # (2, row) beyond which a response is censored
    outcome: Encoder


def read_intervals(coding: Coding, k: int, rows: pd.DataFrame) -> Intervals:
    name, outcome, step = recorded_column(coding, k), coding.outcomes[k], coding.spec.step(k)
    y, limits = numbers(rows[name], "response"), read_limits(coding, k, rows)
    below, above = y <= limits[0], y >= limits[1]
    if step:  # a limit then stands for the outermost cell that it holds
        limits[0] = y + step * (np.floor((limits[0] - y) / step + 1e-9) + 0.5)
        limits[1] = y + step * (np.ceil((limits[1] - y) / step - 1e-9) - 0.5)
    y = np.select([below, above], list(limits), y)
    half = step / 2 * ~(below | above)
    ends = np.array([np.where(below, -np.inf, y - half), np.where(above, np.inf, y + half)])

    def left_side(values: Floats, states: States) -> Floats:
        (node,) = expressions(outcome.terms).values()
        return Evaluator(with_columns(rows, {name: values}), None, states).unchecked(node)

    if step:  # as for a count of zero under a logarithm
        y = np.where(np.isfinite(left_side(y, dict(outcome.states))), y, ends[1].clip(max=y + step))
    if (lost := (below | above) & ~np.isfinite(left_side(y, dict(outcome.states)))).any():
        raise ValueError(
            f"censored= has the limit {y[np.argmax(lost)]:g}, where {coding.responses[k]} is not "
            f"finite. Give the least value that can be measured, in the units of {name!r}."
        )
    values, outcome = outcome.encode(with_columns(rows, {name: y}), None)
    point = values[:, 0]
    nudge = 1e-7 * (np.abs(y) + np.ptp(y) + 1e-30)
    rise = left_side(y + nudge, outcome.states) - point
    sign = 1 if np.nansum(np.sign(rise)) >= 0 else -1

    def mapped(pair: Floats) -> Floats:
        """Return a lower and an upper end. One that the left side cannot take is infinite."""
        found = np.array([left_side(np.where(np.isfinite(e), e, y), outcome.states) for e in pair])
        return np.where(np.isfinite(pair + found), found, [[-sign * np.inf], [sign * np.inf]])

    interval = mapped(ends)[::sign] - point
    if (wrong := (sign * rise < 0) | (interval[0] > 0) | (interval[1] < 0)).any():
        raise ValueError(
            f"censored= and rounded= need a left side that only rises, or only falls, with "
            f"{name!r}; {coding.responses[k]} turns at {row_name(rows, int(np.argmax(wrong)))}."
        )
    return Intervals(point, interval, mapped(limits)[::sign], outcome)


def read_limits(coding: Coding, k: int, rows: pd.DataFrame) -> Floats:
    """Return each row's lower and upper limit, in the column's units. A missing one is none."""
    limits = np.empty((2, len(rows)))
    for target, limit, none in zip(limits, coding.spec.limits(k), (-np.inf, np.inf), strict=True):
        if isinstance(limit, str) and limit not in rows:
            raise ValueError(f"censored= uses {limit!r}, which the data lacks. Add that column.")
        target[:] = numbers(rows[limit], "limit") if isinstance(limit, str) else limit
        target[np.isnan(target)] = none
    if (crossed := limits[0] >= limits[1]).any():
        place = int(np.argmax(crossed))
        raise ValueError(
            f"censored= needs each lower limit below its upper one, but {row_name(rows, place)} "
            f"has {limits[0, place]:g} and {limits[1, place]:g}. Correct them, or swap the two."
        )
    return limits


def as_recorded(coding: Coding, k: int, rows: pd.DataFrame) -> Floats:
    """Return the response's column as it would be recorded: rounded, and held at its limits."""
    values, step = rows[recorded_column(coding, k)].to_numpy(np.float64), coding.spec.step(k)
    if step:
        values = np.round(values / step) * step + 0.0
    return np.clip(values, *read_limits(coding, k, rows))


def recorded_column(coding: Coding, k: int) -> str:
    if len(columns := coding.own_columns[k]) > 1:
        raise ValueError(
            f"censored= and rounded= are in the units of one column, but {coding.responses[k]} "
            "is computed from several. Add it to the data as a column of its own."
        )
    return columns[0]
