"""A row for each smooth: how much it bends, and whether it is there at all."""

from contextlib import suppress

import numpy as np
import pandas as pd

from lqmix_pm.results.estimate import Estimate

from .terms import smooth_names
from .wald import wald


def smooth_table(result: Estimate) -> pd.DataFrame:
    if not result.coding.smooths:
        raise ValueError('This model has no smooth. Write one in the formula, as in "y ~ s(t)".')
    table = pd.DataFrame({"edf": result.smooth_df}, pd.Index(smooth_names(result), name="smooth"))
    if result.has_draws and result.has_tests:
        table[["statistic", "df", "p"]] = np.nan
        for name in table.index:
            with suppress(ValueError):  # there are too few replicates or clusters for it
                table.loc[name, ["statistic", "df", "p"]] = wald(result, name)[1:]
    return table
