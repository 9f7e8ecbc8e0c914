"""Find a category's level, also when it is given as it is printed: "2021-03-01" for a date."""

from collections.abc import Iterable

import pandas as pd

from lqmix_pm.data.table import show


def as_levels(column: pd.Series, levels: Iterable[object]) -> pd.Series:
    """Replace each value that is no level, but prints as one, by that level."""
    known = set(levels)
    unknown = [value for value in column.unique() if value not in known]
    by_print = {text: level for level in known for text in _prints(level)} if unknown else {}
    found = {value: by_print[t] for value in unknown for t in _prints(value) if t in by_print}
    if not found:
        return column
    return pd.Series([found.get(value, value) for value in column], column.index, name=column.name)


def _prints(value: object) -> list[str]:
    if isinstance(value, float) and value.is_integer():
        return [str(value), str(int(value))]
    return [str(value), show(value)]
