"""How the quantile of the whole population moves when a covariate changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Ints
from ..data.specification import check_choice
from ..data.table import Table, free_name, select_columns
from ..data.units import number_labels
from ..model.params import Params
from ..warning import warn
from .estimate import Estimate
from .mismatch import mismatch
from .population import Population
from .uncertainty import interval, standard_error


def contrast(
    result: Estimate,
    column: str,
    values: Sequence[object] | None,
    shift: float | None,
    by: str | None,
    data: Table | None,
    level: float,
) -> pd.DataFrame:
    coding, population = result.coding, Population.of(result, data)
    check_choice("column", column, population.covariates)
    frame, is_named = population.frame, values is None and shift is None
    if is_named and (levels := _levels(result, column)):
        values = levels
    if (values is None) == (shift is None) or (
        values is not None and (np.ndim(np.array(values, object)) != 1 or len(values) < 2)
    ):
        raise ValueError("Give either values=(from, to) or shift=, the amount to add to each row.")
    if column == coding.spec.time and coding.spec.m > 1 and values is not None:
        raise ValueError(f"{column!r} also orders the chain. Compare times with by={column!r}.")
    group, keys = np.zeros(len(frame), np.int64), pd.Index([column], name="column")
    if by is not None:
        group, keys = groups_by(select_columns(frame, {by: "by="})[by])
    settings = (frame[column], frame[column] + shift) if values is None else list(values)
    worlds = [population.at({column: value}) for value in settings]
    if note := mismatch(result, column):
        warn(note)

    def quantiles(params: Params) -> Floats:
        """Return the quantile before, after and their difference, for each later setting."""
        first, *rest = (population.quantiles(world, params, group) for world in worlds)
        return np.hstack([[first, each, each - first] for each in rest])

    estimate, draws = (
        result.evaluate(quantiles) if result.has_draws else (quantiles(result.params), None)
    )
    responses = pd.Index(coding.responses, name=free_name("response", [by]))
    later = pd.Index(range(1, 2) if values is None else settings[1:], tupleize_cols=False)
    index = pd.MultiIndex.from_product([later.rename(free_name("to", [by])), keys, responses])
    table = pd.DataFrame(dict(zip(("before", "after", "estimate"), estimate, strict=True)), index)
    if draws is not None:
        table["se"] = standard_error(estimate[2], draws[:, 2])
        table["lower"], table["upper"] = interval(estimate[2], draws[:, 2], level, "normal")
    table = table.rename(columns=lambda name: free_name(name, [by]))
    has_levels = is_named or len(settings) > 2
    unused = [not has_levels, has_levels and by is None, not result.layout.by_response]
    return table.droplevel(np.flatnonzero(unused).tolist()) if any(unused) else table


def _levels(result: Estimate, column: str) -> list[object]:
    """Return a categorical covariate's levels, its reference first; or none for a number."""
    for encoder in (*result.coding.covariates, *result.coding.latent.values()):
        for text, node in encoder.factors.items():
            if text in encoder.levels and (*node.arguments, node)[0].column == column:
                return list(encoder.levels[text])
    return []


def groups_by(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the values in their order, and after them the rows that have none."""
    known = column.notna().to_numpy()
    codes, keys = number_labels(column[known])
    group = np.full(len(column), len(keys))
    group[known] = codes
    return group, keys if known.all() else pd.Index([*keys, "missing"], name=keys.name)
