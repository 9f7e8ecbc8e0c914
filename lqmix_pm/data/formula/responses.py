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
    "exp": lambda value: np.log(value.clip(min=0)),
    "sqrt": lambda value: value.clip(min=0) ** 2,
    "cbrt": lambda value: value**3,
    "arcsinh": np.sinh,
    "arctanh": np.tanh,
}


def _root(value: Floats, power: Floats) -> Floats:
    base = np.where(power % 2 == 1, value, value.clip(min=0))
    return np.sign(base + (base == 0)) * np.abs(base) ** (1 / power)


# Given the result and the other operand: the left operand, and the right one.
_UNDO_BINARY: dict[str, tuple[Callable[[Floats, Floats], Floats], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda value, left: left - value),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda value, left: left / value),
    "**": (_root, lambda value, left: np.log(value.clip(min=0)) / np.log(left)),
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
    for k, label in enumerate(coding.responses):
        name, known = coding.own_columns[k][0], ~np.isnan(drawn[:, k])
        solved = undone(coding, k, drawn[:, k], frame)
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


def undone(coding: Coding, response: int, values: Floats, rows: pd.DataFrame) -> Floats | None:
    """Return the values of the response's own column for (..., row) of its left side."""
    node = expressions(coding.outcomes[response].terms)[coding.responses[response]]
    return _solve(node, coding.own_columns[response][0], values, rows)


def _solve(node: Node, name: str, value: Floats, frame: pd.DataFrame) -> Floats | None:
    """Return the column `name` for which `node` has this value."""
    if node.column is not None:
        return value
    function = str(node.function).removeprefix("np.")
    function = "**" if function == "power" else function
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
        frame_of_other = frame if other.columns else pd.DataFrame(index=[0])
        rows = frame_of_other[list(other.columns)].notna().all(axis=1).to_numpy()
        operand = np.full(len(rows), np.nan)
        evaluator = Evaluator(frame_of_other[rows], None, {})
        operand[rows] = evaluator.factor(other)
        if evaluator.states:  # it would not have the centres or means of the fit
            return None
        if function == "**" and side == 0 and (operand % 2 == 0).any():  # it loses the sign
            return None
        inner = _UNDO_BINARY[function][side](value, operand)
    return _solve(node.arguments[side], name, inner, frame)
