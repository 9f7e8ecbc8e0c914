"""Columns that say what kind of unit this is: its mean of a column, or its first value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.rank import triangular_factor

MEAN, FIRST = "unit_mean", "unit_first"
PREFIXES = (f"{MEAN}(", f"{FIRST}(")
_NEW = 1e-7  # a smaller share of a column is rounding error


def by_unit(
    kind: str, column: pd.Series, units: pd.Series | None, state: dict[str, object]
) -> pd.Series:
    """Return each row's unit's summary. A unit that the fit knows keeps the one that it had."""
    if units is None:
        return column
    unit, labels = pd.factorize(units.to_numpy())
    means = column.groupby(unit).agg("mean" if kind == MEAN else "first").to_numpy()
    if not state:
        state.update(units=pd.Index(labels, tupleize_cols=False).tolist(), means=means)
    fitted = pd.Index(state["units"], tupleize_cols=False)
    known = fitted.get_indexer(pd.Index(labels, tupleize_cols=False))
    return pd.Series(np.where(known >= 0, np.r_[state["means"], 0.0][known], means)[unit])


def not_redundant(matrix: Floats, summaries: Floats, sources: Sequence[int]) -> list[int]:
    """Return the `summaries` that add to `matrix` and to those before them.

    `sources` has the column of `matrix` that each sums up. A mean of zero is judged against that.
    """
    factor, width = triangular_factor(np.hstack([matrix, summaries])), matrix.shape[1]
    sizes = _NEW * np.linalg.norm(factor[1:, sources], axis=0) + 1e-13 * np.abs(factor[0, sources])
    rest, kept = factor[width:, width:].copy(), []
    for j, size in enumerate(sizes):
        if (length := np.linalg.norm(rest[:, j])) > size:
            kept.append(j)
            way = rest[:, j] / length
            rest -= np.outer(way, way @ rest)
    return kept
