"""Which cluster each observation is in, for a model that gives clusters effects of their own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Ints
from lqmix_pm.data.specification import Specification

if TYPE_CHECKING:
    from lqmix_pm.data.panel import Panel


def cluster_keys(spec: Specification, table: pd.DataFrame, row: Ints, unit: Ints) -> pd.DataFrame:
    """Return a row for each unit, with the columns that name its cluster. Those may be blank."""
    names = [name for name in (spec.strata, spec.cluster) if name is not None]
    return table.reindex(columns=names).iloc[row].groupby(unit).first()


def number_clusters(keys: pd.DataFrame) -> Ints:
    """Number each unit's cluster in sorted order. A unit that names none has one of its own."""
    number = keys.groupby(list(keys), observed=True).ngroup().fillna(-1)
    alone = number.max() + np.cumsum(number < 0)
    return number.where(number >= 0, alone).to_numpy(np.int64)


def cluster_labels(panel: Panel) -> pd.DataFrame:
    """Return the keys of each cluster, in the order of their numbers."""
    keys = cluster_keys(panel.spec, panel.table, panel.row, panel.unit)
    return keys.iloc[np.unique(number_clusters(keys), return_index=True)[1]]
