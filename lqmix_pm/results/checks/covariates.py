"""The covariates as a user would name them in a new term, and not as the design's columns."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.formula.parser import one_sided
from lqmix_pm.data.formula.terms import Term
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import is_numbers

from .verdict import Rows

_AS_TIME = 0.9  # a correlation within units


class Covariate(NamedTuple):
    term: Term
    values: Floats


def behind(panel: Panel, rows: Rows, label: str) -> Covariate | None:
    """Return the term of a design column if it has no other, or the one number that it reads."""
    term = rows.terms[label]
    if list(rows.terms.values()).count(term) == 1 and str(term) == label:
        return Covariate(term, rows.columns[label])
    return plain_column(panel, rows, term.columns[0]) if len(term.columns) == 1 else None


def plain_column(panel: Panel, rows: Rows, name: str | None) -> Covariate | None:
    if name is None or not is_numbers(panel.table[name]) or "`" in name:
        return None
    text = name if name.isidentifier() else f"`{name}`"
    (term,) = one_sided("random_tc", f"~0 + {text}", panel.table.columns, intercept=False)
    return Covariate(term, panel.table[name].iloc[panel.row[rows.at]].to_numpy(np.float64))


def less_group_means(values: Floats, group: Ints) -> Floats:
    rest = values - (np.bincount(group, values) / np.bincount(group).clip(min=1))[group]
    return rest * (np.abs(rest) > 1e-9 * np.abs(values).max())


def is_constant(panel: Panel, rows: Rows, term: Term) -> bool:
    """Say whether a term never moves within a unit."""
    columns = (values for label, values in rows.columns.items() if rows.terms[label] == term)
    return not any(less_group_means(each, panel.unit[rows.at]).any() for each in columns)


def trend(panel: Panel, rows: Rows) -> Covariate | None:
    """Return the covariate that stands for time, as an age does, or else the time itself."""
    unit = panel.unit[rows.at]
    time = less_group_means(panel.row_time[panel.row[rows.at]], unit)
    for each in filter(None, (behind(panel, rows, label) for label in rows.columns)):
        own = less_group_means(each.values, unit)
        if (own @ time) ** 2 > _AS_TIME**2 * (own @ own) * (time @ time):
            return each
    return plain_column(panel, rows, panel.spec.time)
