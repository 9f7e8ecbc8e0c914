"""How the quantile of the whole population moves when a covariate changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, free_name
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.uncertainty import effect_table
from lqmix_pm.warning import warn

from .mismatch import mismatch
from .population import Population, levels_of


class Contrasts(NamedTuple):
    index: pd.Index
    estimate: Floats  # (3, contrast) the quantile before, after, and their difference
    draws: Floats | None

    def table(self, level: float, method: str) -> pd.DataFrame:
        draws = None if self.draws is None else self.draws[:, 2]
        table = effect_table(self.estimate[2], draws, self.index, level, method)
        table = pd.DataFrame(
            {"before": self.estimate[0], "after": self.estimate[1]}, self.index
        ).assign(**{name: values.to_numpy() for name, values in table.items()})
        return table.rename(columns=lambda name: free_name(name, self.index.names))


def contrasts(
    result: Estimate,
    column: str,
    values: Sequence[object] | None,
    shift: float | None,
    by: str | None,
    data: Table | None,
    progress: bool,
) -> Contrasts:
    coding, population = result.coding, Population.of(result, data, by, "contrast()")
    check_choice("column", column, population.covariates)
    frame, is_named = population.frame, values is None and shift is None
    if is_named and (levels := levels_of(coding, column)):
        values = levels
    if (values is None) == (shift is None) or (
        values is not None and (np.ndim(np.array(values, object)) != 1 or len(values) < 2)
    ):
        raise ValueError("Give either values=(from, to) or shift=, the amount to add to each row.")
    if column == coding.spec.time and coding.spec.m > 1 and values is not None:
        raise ValueError(f"{column!r} also orders the chain. Compare times with by={column!r}.")
    settings = (frame[column], frame[column] + shift) if values is None else list(values)
    worlds = [population.at({column: value}) for value in settings]
    if note := mismatch(result, column, "contrast"):
        warn(note)

    def quantiles(params: Params) -> Floats:
        first, *rest = (world.quantiles(params) for world in worlds)
        return np.hstack([[first, each, each - first] for each in rest])

    keys = pd.Index([column], name="column") if by is None else population.keys
    responses = pd.Index(coding.responses, name=free_name("response", [by]))
    later = pd.Index([1] if values is None else settings[1:], name=free_name("to", [by]))
    index = pd.MultiIndex.from_product([later, keys, responses])
    has_levels = is_named or len(later) > 1
    unused = [not has_levels, has_levels and by is None, not result.layout.by_response]
    return Contrasts(
        index.droplevel(np.flatnonzero(unused).tolist()), *result.evaluate(quantiles, progress)
    )
