"""The population's quantile along a covariate."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice, check_quantile
from lqmix_pm.data.table import Table, beside
from lqmix_pm.results.choices import AMONG
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import Quantities, standard_error

from .population import By, Population, levels_of
from .scales import rescaler
from .scenarios import scenarios

_POINTS = 25


def curve(
    result: Estimate,
    column: str,
    by: By,
    at: ArrayLike | None,
    *,
    data: Table | None = None,
    level: float = 0.95,
    qtl: ArrayLike | None = None,
    among: str = "entered",
    scale: str = "model",
) -> pd.DataFrame:
    check_choice("among", among, AMONG)
    spec, rescale = result.coding.spec, rescaler(result.coding, scale)
    levels = [] if qtl is None else sorted({check_quantile(q) for q in np.ravel(qtl)})
    if result.layout.law.is_working and (levels or (among == "followed" and spec.kind != "HOM")):
        raise ValueError(
            "The ALD describes one quantile of all who entered. For other levels, or for those "
            'still followed, fit with errors="flexible".'
        )
    population = Population.of(result, data, by, "curve()", among)
    is_clock = column == spec.time and spec.m > 1
    check_choice("column", column, [*population.covariates, *[column] * is_clock])
    if column in population.keys:
        raise ValueError(f"by={column!r} is the curve's own covariate. Name another, or none.")
    is_from_entry = result.coding.has_rates and spec.chain_start == "entry"
    if is_clock and (spec.occasions == "visits" or is_from_entry):
        why = 'chain_start="entry"' if is_from_entry else 'occasions="visits"'
        raise ValueError(
            f"With {why}, {column!r} alone does not say how far a chain has moved. "
            f"Call contrast(..., by={column!r}) for the quantile at each of its values."
        )
    points = (
        _grid(result, population.frame[column], is_clock) if at is None else pd.Series(np.ravel(at))
    )
    if points.hasnans or points.empty:
        raise ValueError(f"at= must list values of {column!r}, with none missing.")
    found = scenarios(result, population, column, list(points), "curve", levels)

    shape = (len(levels) or 1, len(population.keys), len(spec.qtl), len(points))
    which, group, response, point = np.indices(shape).reshape(4, -1)
    keys = population.keys.iloc[group].reset_index(drop=True)
    keys[column] = points.array[point]
    ours: dict[str, ArrayLike] = {
        "qtl": np.take(levels, which) if levels else np.take(spec.qtl, response)
    }
    if result.layout.by_response:
        ours["response"] = np.array(result.coding.responses)[response]

    def by_row(values: Floats) -> Floats:
        return values[..., which * len(points) + point, group * len(spec.qtl) + response]

    def rescaled(values: Floats) -> Floats:
        each = rescale(
            np.where(response[:, None] == np.arange(len(spec.qtl)), values[..., None], np.nan)
        )
        return each[..., np.arange(len(response)), response]

    draws = None if found.draws is None else by_row(found.draws)
    numbers = Quantities.of(result, by_row(found.estimate), draws).table(keys.index, level)
    ours |= {name: rescaled(values.to_numpy()) for name, values in numbers.items()}
    if draws is not None:
        ours["se"] = standard_error(np.asarray(ours["estimate"]), rescaled(draws))
    table = beside(keys, ours)
    table.attrs.update(found.attrs.items())
    front = list(table)[len(keys.columns) : len(keys.columns) + 1 + bool(result.layout.by_response)]
    return table[[*front, *table.drop(columns=front)]]


def _grid(result: Estimate, values: pd.Series, is_clock: bool) -> pd.Series:
    """Return a factor's levels, a few distinct values, or even steps across the range."""
    if levels := levels_of(result.coding, str(values.name)):
        return pd.Series(levels)
    distinct = values.drop_duplicates().sort_values(ignore_index=True)
    if len(distinct) <= _POINTS:
        return distinct
    if is_clock and not (result.coding.has_rates and values.dtype.kind in "if"):
        # The chain knows only its own occasions.
        return distinct.iloc[np.linspace(0, len(distinct) - 1, _POINTS).round().astype(int)]
    return pd.Series(np.linspace(values.min(), values.max(), _POINTS))
