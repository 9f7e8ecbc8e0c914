"""Find a factor's many dummies, and keep them out of the design, where each would cost a column."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.data.panel import Panel

_FEWEST = 12  # fewer are as fast in the design


def dummy_columns(panel: Panel) -> range:
    """Return the longest run of fixed columns of zeros and ones that share no row."""
    data, longest, first = panel.data, range(0), 0
    if data.n_fixed < _FEWEST or panel.errors is not None:  # flexible errors read every column
        return longest
    taken = np.zeros(len(data.y), bool)
    for j, column in enumerate(data.design[: data.n_fixed]):
        rows = np.flatnonzero(column != 0)
        is_dummy = (column[rows] == 1).all()
        if not is_dummy or taken[rows].any():
            first, taken[:] = j + (not is_dummy), False
        taken[rows] = is_dummy
        longest = max(longest, range(first, j + 1), key=len)
    return longest if _FEWEST <= len(longest) < len(data.design) else range(0)


def kept_apart(data: Regression, dummies: range, mix: Floats) -> Regression:
    """Return `data` with these columns as its `dummy`, and `mix' design` as its design."""
    dummy = np.full(len(data.y), len(dummies))
    for k, j in enumerate(dummies):
        dummy[data.design[j] != 0] = k
    own = np.vstack([mix[dummies], np.zeros(mix.shape[1])])
    others = [j for j in range(len(data.design)) if j not in dummies]
    design = np.ascontiguousarray(own[dummy].T + mix[others].T @ data.design[others])
    return data._replace(
        design=design, n_fixed=data.n_fixed - len(dummies), n_dummies=len(dummies), dummy=dummy
    )
