"""Make a response that was recorded at its limit equal to it, however the two were stored."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.table import is_numbers, with_columns

from .intervals import recorded_column

_SINGLE, _DOUBLE = 2.5e-7, 1e-13  # the relative error of a few roundings in each precision


def as_typed(coding: Coding, table: pd.DataFrame) -> pd.DataFrame:
    """Undo the floating-point error in censored or rounded responses, and in their limits."""
    for k in filter(coding.spec.has_intervals, range(len(coding.terms))):
        name = recorded_column(coding, k)
        limits = [limit for limit in coding.spec.limits(k) if limit is not None]
        names = [name, *(limit for limit in limits if isinstance(limit, str))]
        if not all(each in table and is_numbers(table[each]) for each in names):
            continue
        singles = {each: _digits(table[each]) for each in names if _is_single(table[each])}
        table = with_columns(table, singles)
        y = table[name].to_numpy()
        for limit in limits:
            at = table[limit].to_numpy() if isinstance(limit, str) else limit
            is_at = np.isclose(y, at, rtol=_SINGLE if singles else _DOUBLE, atol=0) & (y != at)
            y = np.where(is_at, at, y) if is_at.any() else y
        table = with_columns(table, {name: y})
    return table


def _is_single(column: pd.Series) -> bool:
    """Say whether fractions were stored in single precision, as Stata stores them by default."""
    values = column.dropna().to_numpy(np.float64)
    with np.errstate(over="ignore"):
        return bool((values.astype(np.float32) == values).all() and np.modf(values)[0].any())


def _digits(column: pd.Series) -> Floats:
    """Return the shortest decimals that single precision rounds to these values."""
    distinct, which = np.unique(column.to_numpy(np.float32), return_inverse=True)
    return distinct.astype(str).astype(np.float64)[which]
