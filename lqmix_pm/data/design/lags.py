"""A unit's earlier values, as columns of its table."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.expressions import Evaluator
from lqmix_pm.data.formula.syntax import Node
from lqmix_pm.data.table import has_values, with_columns

from .observations import Schedule


def with_lags(coding: Coding, table: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    """Fill in each lag where the table lacks it, and holds its unit's row at that occasion."""
    found = {}
    for name, (source, steps) in coding.lags.items():
        values = pd.Series(np.nan, range(len(table)))
        if set(source.columns) <= set(table):
            known = np.flatnonzero(has_values(table, source.columns))
            slots = pd.MultiIndex.from_arrays([schedule.unit[known], schedule.occasion[known]])
            is_latest = ~slots.duplicated(keep="last")
            wanted = pd.MultiIndex.from_arrays([schedule.unit, schedule.occasion - steps])
            earlier = _values(name, source, table.iloc[known[is_latest]])
            values = earlier.reindex(slots[is_latest].get_indexer(wanted)).reset_index(drop=True)
        if name in table and table[name].notna().any():
            given = table[name].reset_index(drop=True)
            values = given.where(given.notna(), values)
        found[name] = values.array
    return with_columns(table, found) if found else table


def _values(name: str, source: Node, rows: pd.DataFrame) -> pd.Series:
    evaluator = Evaluator(rows, None, {})
    values: Any = evaluator.factor(source)
    if evaluator.states or type(values) is not pd.Series:
        raise ValueError(
            f"{name} takes a column, or arithmetic on columns. Put a spline, a centring or C() "
            "outside it, as in C(lag(x))."
        )
    column = pd.Series(values)
    return column.astype(np.float64) if column.dtype.kind in "biu" else column


def behind_lags(coding: Coding, names: Collection[str]) -> list[str]:
    """Replace each lag among these columns by the columns that it is computed from."""
    sources = (coding.lags[n].source.columns if n in coding.lags else [n] for n in names)
    return list(dict.fromkeys(name for each in sources for name in each))


def require_shared_occasions(coding: Coding, schedule: Schedule) -> None:
    """Refuse to count lags in the table's times, if units are seen at times of their own."""
    if not coding.lags or coding.spec.occasions is not None:
        return
    order = np.lexsort((schedule.occasion, schedule.unit))
    steps = np.diff(schedule.occasion[order])[np.diff(schedule.unit[order]) == 0]
    if len(steps) and np.mean(steps == 1) < 0.5:
        raise ValueError(
            f"Most rows have none of their unit at the time before, among those in "
            f"{coding.spec.time!r}, so {next(iter(coding.lags))} would be missing. For the unit's "
            'last visit, give occasions="visits"; or give occasions="grid" with period=.'
        )
