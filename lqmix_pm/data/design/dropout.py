"""Who leaves the study after which visit, and what the chance of that may depend on."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.table import Mask, require_complete, row_name

from .regression import encode_rows


def dropout_codes(unit: Ints, occasion: Ints, known: Mask, left: Mask) -> Floats:
    """Return `Extras.dropped_out`. It sits on the last `known` observation of each visit."""
    at, dropped_out = np.flatnonzero(known), np.zeros(len(unit))
    is_last = np.diff(unit[at], append=-1) != 0
    ends_visit = np.diff(occasion[at], append=-1) != 0
    dropped_out[at] = np.where(is_last, left[at], -1.0 * ends_visit)
    return dropped_out


def hazard_design(coding: Coding, rows: pd.DataFrame, last: Floats) -> tuple[Floats, Encoder]:
    """Return (term, visit) for the visits in `rows`, whose `last` responses are given."""
    encoder = coding.dropout
    assert encoder is not None
    for name in encoder.columns:
        if name not in rows:
            raise ValueError(f"dropout= uses {name!r}, which the data lacks. Add that column.")
        require_complete(rows[name], "dropout=")
    if np.isnan(last).any():
        raise ValueError(
            "dropout= needs a last value of every response, but a unit has none yet at "
            f"{row_name(rows, int(np.argmax(np.isnan(last).any(axis=0))))}. Drop the visits "
            "before its first complete one, or take that response out."
        )
    matrix, encoder = encode_rows(coding, encoder, rows, np.arange(len(rows)))
    return np.vstack([matrix.T[:1], last, matrix.T[1:]]), encoder


def last_responses(y: Floats, response: Ints, unit: Ints, n_responses: int) -> Floats:
    """Return (response, observation): the unit's latest value so far, or NaN."""
    last, place = np.empty((n_responses, len(y))), np.arange(len(y))
    for k, target in enumerate(last):
        latest = np.maximum.accumulate(np.where((response == k) & ~np.isnan(y), place, -1))
        target[:] = np.where((latest >= 0) & (unit[latest] == unit), y[latest], np.nan)
    return last
