"""Who leaves the study after which visit, and what the chance of that may depend on."""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.table import Mask, numbers, require_complete, row_name, show
from lqmix_pm.data.units import require_constant


def read_left(
    coding: Coding, table: pd.DataFrame, unit: Ints, units: pd.Index, when: Floats | Ints
) -> Mask:
    """Mark the rows of the units that left. `unit` and `when` have an entry for every row."""
    answered = np.any([table[o.columns].notna().all(axis=1) for o in coding.outcomes], axis=0)
    if (name := coding.spec.dropped) is None:
        last = np.full(len(units), -np.inf)
        np.maximum.at(last, unit[answered], when[answered])
        return (last < last.max())[unit]
    rows = np.flatnonzero(answered)[np.argsort(unit[answered], kind="stable")]
    column = table[name].iloc[rows]
    require_complete(column, "dropped")
    values = numbers(column, "dropped column")
    if (stray := ~np.isin(values, (0, 1))).any():
        place = int(np.argmax(stray))
        raise ValueError(
            f"dropped={name!r} must be true or 1 for a unit that left, and else false or 0; "
            f"{row_name(column, place)} holds {show(column.iloc[place])}."
        )
    require_constant(column, unit[rows], units, "dropped=")
    return np.isin(unit, unit[rows][values == 1])


def fates(unit: Ints, occasion: Ints, known: Mask, left: Mask) -> Floats:
    """Return `Extras.fate`. It sits on the last `known` observation of each visit."""
    at, fate = np.flatnonzero(known), np.zeros(len(unit))
    is_last = np.diff(unit[at], append=-1) != 0
    ends_visit = np.diff(occasion[at], append=-1) != 0
    fate[at] = np.where(is_last, left[at], -1.0 * ends_visit)
    return fate


def hazard_design(
    encoder: Encoder, rows: pd.DataFrame, units: pd.Series | None, last: Floats
) -> tuple[Floats, Encoder]:
    """Return (term, visit) for the visits in `rows`, whose `last` responses are given."""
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
    matrix, encoder = encoder.encode(rows[encoder.columns], units)
    return np.vstack([matrix.T[:1], last, matrix.T[1:]]), encoder


def last_responses(y: Floats, response: Ints, unit: Ints, n_responses: int) -> Floats:
    """Return (response, observation): the unit's latest value so far, or NaN."""
    last, place = np.empty((n_responses, len(y))), np.arange(len(y))
    for k, target in enumerate(last):
        latest = np.maximum.accumulate(np.where((response == k) & ~np.isnan(y), place, -1))
        target[:] = np.where((latest >= 0) & (unit[latest] == unit), y[latest], np.nan)
    return last
