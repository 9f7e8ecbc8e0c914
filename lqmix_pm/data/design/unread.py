"""Fill the gaps in latent covariates where the model never reads them, so that they cost no row."""

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.parser import expressions, term_columns
from lqmix_pm.data.table import with_columns

from .observations import Schedule, place_in_time


def fill_unread(coding: Coding, table: pd.DataFrame, schedule: Schedule) -> pd.DataFrame:
    """Membership reads any row of a unit, the initial state its first, and a move its later row."""
    filled = {}
    for name, formulas in _latent_only(coding).items():
        if name not in table or not table[name].hasnans or table[name].isna().all():
            continue
        order = np.lexsort((schedule.time, schedule.unit))
        rows = pd.Series(np.where(table[name].notna(), np.arange(len(table)), np.nan)).iloc[order]
        by_unit = rows.groupby(schedule.unit[order])
        if formulas == {"transition"}:
            # No move leads to the start of a chain, so any value will do there.
            is_start = schedule.occasion == schedule.entry[schedule.unit]
            rows = rows.mask(is_start[order], rows.bfill().ffill())
        elif "transition" not in formulas:
            rows = by_unit.ffill()
            rows = rows.fillna(by_unit.bfill()) if "membership" in formulas else rows
        source = rows.sort_index().fillna(pd.Series(np.arange(len(table)))).to_numpy(np.int64)
        filled[name] = table[name].array.take(source)
    return with_columns(table, filled) if filled else table


def fill_new_rows(coding: Coding, table: pd.DataFrame) -> pd.DataFrame:
    """Do as `fill_unread` for a table that names its units and times."""
    spec = coding.spec
    has_keys = all(name in table for name in [*spec.group_columns, spec.time] if name is not None)
    if not has_keys or not any(table[name].hasnans for name in _latent_only(coding)):
        return table
    return fill_unread(coding, table, place_in_time(coding, table, for_fitting=False)[1])


def _latent_only(coding: Coding) -> dict[str, set[str]]:
    """Return the columns that only the latent formulas read, each with those formulas."""
    spec = coding.spec
    taken = {*spec.group_columns, spec.time, spec.weights, spec.cluster, spec.strata, spec.dropped}
    taken.update(spec.limit_columns, coding.dropout.columns if coding.dropout else ())
    for each in coding.terms:
        taken.update(term_columns([each.response, *each.terms]))
    readers: dict[str, set[str]] = {}
    for formula, terms in coding.latent_terms.items():
        for node in expressions(terms).values():
            if any(each.function == "unit_mean" for each in node.walk()):  # it reads every row
                taken.update(node.columns)
            for name in node.columns:
                readers.setdefault(name, set()).add(formula)
    return {name: formulas for name, formulas in readers.items() if name not in taken}
