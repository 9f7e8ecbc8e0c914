"""How the quantile of the whole population moves when a covariate changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, free_name
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import Quantities

from .population import By, Population, levels_of
from .scales import rescaler
from .scenarios import scenarios


class Contrasts(NamedTuple):
    index: pd.Index
    estimate: Floats  # (3, contrast) the quantile before, after, and their difference
    draws: Floats | None
    attrs: dict[str, str]

    def table(self, result: Estimate, level: float) -> pd.DataFrame:
        draws = None if self.draws is None else self.draws[:, 2]
        table = Quantities.of(result, self.estimate[2], draws).table(self.index, level)
        table = pd.DataFrame(
            {"before": self.estimate[0], "after": self.estimate[1]}, self.index
        ).assign(**{name: values.to_numpy() for name, values in table.items()})
        table.attrs.update(self.attrs.items())
        return table.rename(columns=lambda name: free_name(name, self.index.names))


def contrasts(
    result: Estimate,
    column: str,
    values: Sequence[object] | None,
    shift: float | None,
    by: By,
    data: Table | None,
    scale: str = "model",
) -> Contrasts:
    rescale = rescaler(result.coding, scale)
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
    found = scenarios(result, population, column, settings, "contrast")
    later = pd.Index([1] if values is None else settings[1:])
    index = _index(population, column, later, is_named or len(later) > 1)

    def compared(quantiles: Floats) -> Floats:
        by_response = quantiles.reshape(len(quantiles), -1, len(coding.responses))
        return _against_first(rescale(by_response).reshape(quantiles.shape))

    draws = None if found.draws is None else np.array(list(map(compared, found.draws)))
    return Contrasts(index, compared(found.estimate), draws, found.attrs)


def _against_first(quantiles: Floats) -> Floats:
    first, *rest = quantiles
    return np.hstack([[first, each, each - first] for each in rest])


def _index(population: Population, column: str, later: pd.Index, shows_later: bool) -> pd.Index:
    """Label the contrasts by their later value, their group and their response."""
    responses = pd.Index(population.coding.responses)
    shape = (len(later), len(population.keys), len(responses))
    value, group, response = np.indices(shape).reshape(3, -1)
    keys = population.keys.iloc[group]
    levels = [keys[name] for name in keys]
    if shows_later:
        levels.insert(0, later[value].rename(free_name("to", keys)))
    levels = levels or [pd.Index([column] * len(group), name="column")]
    if len(responses) > 1:
        levels.append(responses[response].rename(free_name("response", keys)))
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
