"""Hold each `unit_mean` still while a covariate is set or shifted.

Such a mean stands for what kind of unit this is, which a change of the covariate leaves alone. The
fit remembers the means of its own units. Those of other units are learnt here, before the change.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.formula.unit_summaries import PREFIXES
from lqmix_pm.data.table import with_columns
from lqmix_pm.data.units import unit_column

from .weights import has_units


def with_means_held(coding: Coding, frame: pd.DataFrame) -> tuple[Coding, pd.DataFrame]:
    """Return a coding that knows the mean of each unit in `frame`, and the rows with units."""
    spec = coding.spec
    if not uses_unit_means(coding) or spec.group is None:
        return coding, frame
    is_named = has_units(spec, frame)
    if not is_named:  # each row is then a new unit
        frame = with_columns(frame, dict.fromkeys(spec.group_columns, np.arange(len(frame))))
    units = unit_column(spec, frame)

    def held(encoder: Encoder) -> Encoder:
        calls = [name for name in encoder.states if name.startswith(PREFIXES)]
        blank = replace(encoder, states=encoder.states | {call: {} for call in calls})
        states = blank.encode(frame, units)[1].states
        for call in calls if is_named else ():
            means = _by_unit(states[call]) | _by_unit(encoder.states[call])
            states[call] = {"units": list(means), "means": np.array(list(means.values()))}
        return replace(encoder, states=states)

    latent = {name: held(encoder) for name, encoder in coding.latent.items()}
    return replace(coding, covariates=tuple(map(held, coding.covariates)), latent=latent), frame


def uses_unit_means(coding: Coding) -> bool:
    return any(each.needs_units for each in (*coding.covariates, *coding.latent.values()))


def _by_unit(state: dict) -> dict[object, float]:
    return dict(zip(state["units"], state["means"], strict=True))
