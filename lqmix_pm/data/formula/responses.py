"""Write drawn responses back into the columns that a left side was computed from."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.intervals import as_recorded, read_intervals
from lqmix_pm.data.panel import Panel

from .expressions import Evaluator
from .parser import expressions
from .syntax import Node

_UNDO: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "+": np.positive,
    "-": np.negative,
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda value: 10**value,
    "log1p": np.expm1,
}
# Given the result and the other operand: the left operand, and the right one.
_UNDO_BINARY: dict[str, tuple[Callable[[Floats, Floats], Floats], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda value, left: left - value),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda value, left: left / value),
}


def with_responses(
    coding: Coding, frame: pd.DataFrame, drawn: Floats
) -> tuple[pd.DataFrame, Floats]:
    """Return `frame` with (row, response) values, each under its left side's label; and those
    values as they are recorded, after any rounding and limits.

    Under log(y), the column y gets the matching values. Where the left side cannot be undone, y is
    dropped: left as it was observed, it would pass for a draw.
    """
    table, drawn = frame.copy(), drawn.copy()
    for k, (label, outcome) in enumerate(zip(coding.responses, coding.outcomes, strict=True)):
        name, known = coding.own_columns[k][0], ~np.isnan(drawn[:, k])
        solved = _solve(expressions(outcome.terms)[label], name, drawn[:, k], frame)
        if solved is not None:
            table[name] = solved.copy()
        elif coding.spec.has_intervals(k):
            raise ValueError(
                f"To apply censored= or rounded=, {label} must be undone, and it cannot be. Add it "
                "to the data as a column of its own."
            )
        else:
            table = table.drop(columns=name, errors="ignore")
        if coding.spec.has_intervals(k):
            table[name] = as_recorded(coding, k, table)
            drawn[known, k] = read_intervals(coding, k, table[known]).y
        if label != name:
            table[label] = drawn[:, k]
    return table, drawn


def as_observed(panel: Panel, drawn: Floats) -> Floats:
    """Return a value for each observation as it would be recorded: rounded, and within limits."""
    if not any(panel.spec.rounded):
        return drawn if panel.limits is None else drawn.clip(*panel.limits)
    table = np.full((len(panel.table), len(panel.data.qtl)), np.nan)
    table[panel.row, panel.data.response] = drawn
    return with_responses(panel.coding, panel.table, table)[1][panel.row, panel.data.response]


def _solve(node: Node, name: str, value: Floats, frame: pd.DataFrame) -> Floats | None:
    """Return the column `name` for which `node` has this value."""
    if node.column is not None:
        return value
    function = str(node.function).removeprefix("np.")
    holds = [name in each.columns for each in node.arguments]
    with np.errstate(all="ignore"):
        if holds == [True] and function in _UNDO:
            return _solve(node.arguments[0], name, _UNDO[function](value), frame)
        if function not in _UNDO_BINARY or sum(holds) != 1:
            return None
        side = holds.index(True)
        other = node.arguments[1 - side]
        if any(column not in frame for column in other.columns):
            return None
        rows = frame[list(other.columns)].notna().all(axis=1).to_numpy()
        operand = np.full(len(frame), np.nan)
        evaluator = Evaluator(frame[rows], None, {})
        operand[rows] = evaluator.factor(other)
        if evaluator.states:  # it would not have the centres or means of the fit
            return None
        undone = _UNDO_BINARY[function][side](value, operand)
    return _solve(node.arguments[side], name, undone, frame)
