"""Each unit's mean of a covariate, as a column that stays while the covariate is set.

If units with a high x are high units, the data's quantiles rise along x though changing x does
nothing. A correction along x would take that for an effect. One along this mean does not.
"""

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.units import unit_column

from .scores import Sample
from .weights import has_units


def unit_levels(sample: Sample, frame: pd.DataFrame, column: str) -> tuple[Floats, Floats] | None:
    """Return the means in the sample's rows and in `frame`, or None if they add nothing."""
    spec, seen, wanted = sample.panel.spec, sample.rows[column], frame[column]
    if column == spec.time or not has_units(spec, sample.rows):
        return None
    if seen.dtype.kind not in "iuf":
        reference = seen.mode().iloc[0]
        seen, wanted = seen != reference, wanted != reference
    seen, wanted = (pd.Series(each.to_numpy(np.float64)) for each in (seen, wanted))
    by_unit = seen.groupby(unit_column(spec, sample.rows).to_numpy())
    if by_unit.nunique().max() == 1:
        return None
    if has_units(spec, frame):  # otherwise each row is a unit of its own
        units, known = unit_column(spec, frame).to_numpy(), by_unit.mean().to_dict()
        own = wanted.groupby(units).transform("mean")
        wanted = pd.Series([known.get(unit, mean) for unit, mean in zip(units, own, strict=True)])
    return by_unit.transform("mean").to_numpy(), wanted.to_numpy()
