"""The observations that still stand for all who entered.

Those who stay may differ from those who leave, even where leaving is at random and the model is
right. So a model of all who entered is judged only by the time before more than a few have left.
"""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask

from .shares import p_of_equal_means

_MOST_GONE = 0.05
_LEVEL = 0.01


def complete_observations(panel: Panel, response: int) -> Ints:
    """Return a response's observations from before more than a few units have left."""
    at = np.flatnonzero(panel.data.response == response)
    time, unit = panel.row_time[panel.row[at]], panel.unit[at]
    weight = panel.sampling.weight[unit]
    elapsed = time - pd.Series(time).groupby(unit).transform("min").to_numpy()
    is_last = np.diff(unit, append=-1) != 0
    # A late entrant who is there when the study ends has not left, however short its series.
    leaves = is_last & (time < time.max() if panel.left is None else panel.left[panel.row[at]])
    ends = is_last | _telling_gaps(panel, at, is_last)
    leaves |= ends & ~is_last
    first_end = np.flatnonzero(ends)[np.unique(unit[ends], return_index=True)[1]]
    gone = _share_gone(elapsed[first_end], leaves[first_end], weight[first_end], elapsed)
    return at[gone <= _tolerance(len(first_end), panel.data.qtl[response])]


def _tolerance(n_units: int, q: float) -> float:
    """Return the share that may have left. Even if all of them are from the quantile's own tail,
    that moves the tail's share by no more than its standard error, or than a twentieth of it."""
    return min(_MOST_GONE, max(np.sqrt(q * (1 - q) / n_units), min(q, 1 - q) / 20))


def _share_gone(span: Floats, leaves: Mask, weight: Floats, elapsed: Floats) -> Floats:
    """Return Kaplan and Meier's share of units that have left before each `elapsed` time."""
    spans, which = np.unique(span, return_inverse=True)
    at_risk = np.cumsum(np.bincount(which, weight)[::-1])[::-1]
    staying = np.cumprod(1 - np.bincount(which, weight * leaves) / at_risk.clip(min=1e-300))
    return 1 - np.r_[1, staying][np.searchsorted(spans, elapsed)]


def _telling_gaps(panel: Panel, at: Ints, is_last: Mask) -> Mask:
    """Mark the observations before a missed occasion, if missing one depends on the response."""
    occasion = np.unique(panel.occasion[at], return_inverse=True)[1]
    skips = (np.diff(occasion, append=0) > 1) & ~is_last
    if not skips.any() or skips[~is_last].all():
        return np.zeros(len(at), bool)
    rank = pd.Series(panel.data.y[at]).groupby(occasion).rank().to_numpy()
    place = ((rank - 0.5) / np.bincount(occasion)[occasion])[~is_last]
    weight, cluster, _ = panel.sampling.take(panel.unit[at][~is_last])
    cell = skips[~is_last].astype(np.int64)
    p = min(p_of_equal_means(each, cell, weight, cluster) for each in (place, abs(place - 0.5)))
    return skips & (p < _LEVEL)
