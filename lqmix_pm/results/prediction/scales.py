"""Quantiles in the units of the response's own column, under a left side such as log(y).

A rising transform keeps each value's rank, so undoing it turns a quantile into the same quantile.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.responses import undone
from lqmix_pm.data.specification import check_choice
from lqmix_pm.results.choices import SCALES

# Takes (..., row, response).
Rescale = Callable[[Floats], Floats]


def rescaler(coding: Coding, scale: str, rows: pd.DataFrame | None = None) -> Rescale:
    """Without `rows`, a left side may hold no column but the response's own."""
    check_choice("scale", scale, SCALES)

    def rescale(values: Floats) -> Floats:
        each = (in_own_units(coding, k, values[..., k], rows) for k in range(values.shape[-1]))
        return np.stack(list(each), axis=-1)

    return np.asarray if scale == "model" else rescale


def in_own_units(coding: Coding, k: int, values: Floats, rows: pd.DataFrame | None) -> Floats:
    rows, label = pd.DataFrame() if rows is None else rows, coding.responses[k]
    step = 1e-6 * np.fmax(np.abs(values), 1e-6)
    found, higher = (undone(coding, k, each, rows) for each in (values, values + step))
    if found is None or higher is None:
        raise ValueError(
            f'scale="response" cannot undo {label} here. It undoes logarithms, roots, powers and '
            "arithmetic on a column that is named once; and with other columns, only row by row."
        )
    if (higher < found).any():
        raise ValueError(
            f"{label} falls as the response rises, so its q-quantile is the response's at 1 - q. "
            'For scale="response", fit its negative.'
        )
    return found


def names_on(coding: Coding, scale: str) -> list[str]:
    return coding.responses if scale == "model" else [names[0] for names in coding.own_columns]
