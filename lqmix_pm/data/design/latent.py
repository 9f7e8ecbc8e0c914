"""The covariates of the latent probabilities: membership, initial states and transitions."""

from dataclasses import replace

import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.units import require_constant

from .regression import encode_rows


def latent_designs(
    coding: Coding, table: pd.DataFrame, row: Ints, unit: Ints, units: pd.Index
) -> tuple[Coding, dict[str, Floats]]:
    """Return an (observation, term) design for each latent formula that has covariates."""
    designs, encoders = {}, {}
    for name, encoder in coding.latent.items():
        designs[name], encoders[name] = encode_rows(coding, encoder, table, row)
    if "membership" in designs:
        labels = encoders["membership"].labels
        for label, values in zip(labels, designs["membership"].T, strict=True):
            require_constant(pd.Series(values, name=label), unit, units, "membership=")
    return replace(coding, latent=encoders) if encoders else coding, designs
