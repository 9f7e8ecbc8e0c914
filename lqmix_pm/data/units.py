"""Units: their labels, and the columns that must have one value for each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Floats, Ints
from .specification import Specification
from .table import numbers, require_complete, show


class Sampling(NamedTuple):
    """How the units were drawn, one entry for each."""

    weight: Floats  # mean 1
    cluster: Ints  # the unit itself, without cluster=
    stratum: Ints

    def take(self, units: Ints) -> "Sampling":
        return Sampling(self.weight[units], self.cluster[units], self.stratum[units])


def unit_column(spec: Specification, table: pd.DataFrame) -> pd.Series:
    """Return each row's unit: a tuple if several columns name it, and the row itself if none do."""
    columns = [_codes(table[name]) for name in spec.group_columns]
    if not columns:
        return pd.Series(np.arange(len(table)), index=table.index, name="unit")
    if len(columns) == 1:
        return columns[0]
    return pd.Series(list(zip(*columns, strict=True)), index=table.index, dtype=object)


def number_units(spec: Specification, table: pd.DataFrame) -> tuple[Ints, pd.Index]:
    """Number the units in ascending order. Their index has a level for each group column."""
    if len(spec.group_columns) < 2:
        return number_labels(unit_column(spec, table))
    codes, levels = zip(*(number_labels(_codes(table[n])) for n in spec.group_columns), strict=True)
    unit = codes[0]
    for code, level in zip(codes[1:], levels[1:], strict=True):
        _, first, unit = np.unique(unit * len(level) + code, return_index=True, return_inverse=True)
    return unit, pd.MultiIndex(levels, [code[first] for code in codes], names=spec.group_columns)


def _codes(column: pd.Series) -> pd.Series:
    require_complete(column, "group")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(column.cat.categories.dtype)
    return column


def number_labels(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the distinct values in ascending order, or by their text if they do not compare."""
    codes, labels = pd.factorize(column)
    try:
        order = labels.argsort()
    except TypeError:
        order = np.argsort([repr(label) for label in labels])
    return np.argsort(order)[codes].astype(np.int64), labels[order].rename(column.name)


def require_constant(column: pd.Series, unit: Ints, units: pd.Index, argument: str) -> None:
    """Raise unless `column`, whose rows are sorted by `unit`, has one value in each unit."""
    codes = pd.factorize(column)[0]
    changes = (np.diff(codes) != 0) & (np.diff(unit) == 0)
    if changes.any():
        place = int(np.argmax(changes))
        raise ValueError(
            f"{argument} needs one value for each unit, but {column.name!r} varies within unit "
            f"{show(units[unit[place]])}: {show(column.iloc[place])} and then "
            f"{show(column.iloc[place + 1])}. Use its first value or its mean in each unit."
        )


def read_sampling(
    spec: Specification, table: pd.DataFrame, row: Ints, unit: Ints, units: pd.Index
) -> Sampling:
    """Read weights, clusters and strata from the table's rows `row`, sorted by `unit`."""

    def by_unit(argument: str) -> pd.Series:
        column = table[getattr(spec, argument)].iloc[row]
        require_complete(column, argument)
        require_constant(column, unit, units, f"{argument}=")
        return column.iloc[np.diff(unit, prepend=-1) != 0]

    weight = np.ones(len(units))
    if spec.weights is not None:
        weight = numbers(by_unit("weights"), "weights column")
        if not (weight > 0).all():
            place = int(np.argmin(weight))
            raise ValueError(
                f"The weights column {spec.weights!r} must be positive, but unit "
                f"{show(units[place])} has {weight[place]}. Drop the units that should not count."
            )
    stratum = np.zeros(len(units), np.int64)
    if spec.strata is not None:
        stratum = number_labels(by_unit("strata"))[0]
    cluster = np.arange(len(units))
    if spec.cluster is not None:
        # Surveys number their clusters afresh in each stratum.
        within = number_labels(by_unit("cluster"))[0]
        cluster = np.unique(stratum * len(units) + within, return_inverse=True)[1]
    return Sampling(weight / weight.mean(), cluster.astype(np.int64), stratum)
