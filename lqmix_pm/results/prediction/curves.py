"""The population's quantile along a covariate."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, beside
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import Quantities

from .population import By, Population, levels_of
from .scenarios import scenarios

_POINTS = 25


def curve(
    result: Estimate,
    column: str,
    by: By,
    at: ArrayLike | None,
    data: Table | None,
    level: float,
    progress: bool,
) -> pd.DataFrame:
    population, spec = Population.of(result, data, by, "curve()"), result.coding.spec
    is_clock = column == spec.time and spec.m > 1
    check_choice("column", column, [*population.covariates, *[column] * is_clock])
    if column in population.keys:
        raise ValueError(f"by={column!r} is the curve's own covariate. Name another, or none.")
    if is_clock and spec.occasions == "visits":
        raise ValueError(
            f'With occasions="visits", {column!r} alone does not say how far a chain has moved. '
            f"Call contrast(..., by={column!r}) for the quantile at each of its values."
        )
    points = (
        _grid(result, population.frame[column], is_clock) if at is None else pd.Series(np.ravel(at))
    )
    if points.hasnans or points.empty:
        raise ValueError(f"at= must list values of {column!r}, with none missing.")
    found = scenarios(result, population, column, list(points), "curve", progress)
    draws = None if found.draws is None else found.draws.mT.reshape(len(found.draws), -1)

    shape = (len(population.keys), len(spec.qtl), len(points))
    group, response, point = np.indices(shape).reshape(3, -1)
    keys = population.keys.iloc[group].reset_index(drop=True)
    keys[column] = points.array[point]
    ours: dict[str, ArrayLike] = {"qtl": np.array(spec.qtl)[response]}
    if result.layout.by_response:
        ours["response"] = np.array(result.coding.responses)[response]
    quantiles = Quantities.of(result, found.estimate.T.ravel(), draws)
    table = beside(keys, {**ours, **quantiles.table(keys.index, level)})
    table.attrs.update(found.attrs.items())
    front = list(table)[len(keys.columns) : len(keys.columns) + len(ours)]
    return table[[*front, *table.drop(columns=front)]]


def _grid(result: Estimate, values: pd.Series, is_clock: bool) -> pd.Series:
    """Return a factor's levels, a few distinct values, or even steps across the range."""
    if levels := levels_of(result.coding, str(values.name)):
        return pd.Series(levels)
    distinct = values.drop_duplicates().sort_values(ignore_index=True)
    if len(distinct) <= _POINTS:
        return distinct
    if is_clock:  # the chain knows only its own occasions
        return distinct.iloc[np.linspace(0, len(distinct) - 1, _POINTS).round().astype(int)]
    return pd.Series(np.linspace(values.min(), values.max(), _POINTS))
