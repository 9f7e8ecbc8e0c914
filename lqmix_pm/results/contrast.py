"""How the quantile of the whole population moves when a covariate changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Ints
from ..data.specification import Specification, check_choice
from ..data.table import Table, as_frame, free_name, numbers, row_name, select_columns
from ..data.targets import Targets, new_targets
from ..data.units import number_labels, number_units
from ..model.likelihood import forecast, locations
from ..model.params import Params
from .estimate import Estimate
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
    coding = result.coding
    coding.require_readable()
    names = [name for k in range(len(coding.responses)) for name in coding.covariate_columns(k)]
    check_choice("column", column, list(dict.fromkeys(names)))
    if (values is None) == (shift is None) or (
        values is not None and np.array(values, object).shape != (2,)
    ):
        raise ValueError("Give either values=(from, to) or shift=, the amount to add to each row.")
    if column == coding.spec.time and coding.spec.m > 1 and values is not None:
        raise ValueError(f"{column!r} also orders the chain. Compare times with by={column!r}.")
    frame = result.rows("describe its population").table if data is None else as_frame(data)
    select_columns(frame, dict.fromkeys(names, "The formula"))
    frame = frame.drop(columns=coding.response_columns, errors="ignore").dropna(subset=names)
    group, keys = np.zeros(len(frame), np.int64), pd.Index([column], name="column")
    if by is not None:
        group, keys = _groups(select_columns(frame, {by: "by="})[by])
    weight = _weights(frame, coding.spec)

    settings = (frame[column], frame[column] + shift) if values is None else values
    worlds = [new_targets(coding, frame.assign(**{column: value}), None) for value in settings]

    def quantiles(params: Params) -> Floats:
        return np.array([_population(world, params, group, weight) for world in worlds])

    before, after = quantiles(result.params)
    responses = pd.Index(coding.responses, name=free_name("response", [by]))
    index = pd.MultiIndex.from_product([keys, responses])
    table = pd.DataFrame({"before": before, "after": after, "estimate": after - before}, index)
    if result.has_draws:
        change, changes = result.evaluate(lambda params: np.diff(quantiles(params), axis=0)[0])
        table["se"] = standard_error(change, changes)
        table["lower"], table["upper"] = interval(change, changes, level, "normal")
    table = table.rename(columns=lambda name: free_name(name, [by]))
    return table if result.layout.by_response else table.droplevel(1)


def _groups(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the values in their order, and after them the rows that have none."""
    known = column.notna().to_numpy()
    codes, keys = number_labels(column[known])
    group = np.full(len(column), len(keys))
    group[known] = codes
    return group, keys if known.all() else pd.Index([*keys, "missing"], name=keys.name)


def _weights(frame: pd.DataFrame, spec: Specification) -> Floats:
    name = spec.weights
    if name not in frame:
        return np.ones(len(frame))
    numbers(frame[name], "weights")
    weight = frame[name].astype(np.float64)
    if spec.group is not None and set(spec.group_columns) <= set(frame):
        # A row with no response need not repeat its unit's weight.
        weight = weight.fillna(weight.groupby(number_units(spec, frame)[0]).transform("first"))
    if not (usable := (np.isfinite(weight) & (weight >= 0)).to_numpy()).all():
        raise ValueError(
            f"The weight {name!r} is missing, negative or infinite in "
            f"{row_name(frame, int(np.argmin(usable)))}. Correct it, or pass data= without "
            "that row."
        )
    return weight.to_numpy()


def _population(targets: Targets, params: Params, group: Ints, weight: Floats) -> Floats:
    """Return the quantile of all rows' mixtures pooled, for each group and response."""
    panel = targets.panel  # it holds no responses, so the class probabilities are the prior ones
    mu, mass = locations(panel.data, params), forecast(panel, params) * weight[targets.row]
    pool = group[targets.row] * len(panel.data.qtl) + panel.data.response
    qtl = np.tile(panel.data.qtl, group.max() + 1)
    return params.law.quantiles(panel, params, mu, mass, pool, qtl)
