"""Simulated responses, written into a copy of the user's table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.hazard import Fates
from lqmix_pm.data.design.leaving import leaving_at_visits, leaving_in_time
from lqmix_pm.data.design.observations import has_a_response
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.formula.responses import with_responses
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import (
    Table,
    as_frame,
    beside,
    has_values,
    select_columns,
    with_columns,
)
from lqmix_pm.data.targets import Targets, new_targets
from lqmix_pm.model.extensions.dropout.staying import after_leaving, leaving_of
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses

from .steps import Future


def simulated_table(
    coding: Coding, params: Params, data: Table, rng: np.random.Generator, latent: bool
) -> pd.DataFrame:
    frame = as_frame(data)
    if coding.lagged_responses:
        return _step_by_step(coding, params, frame, rng, latent)
    covariates = frame.drop(columns=coding.response_columns, errors="ignore")
    targets = new_targets(coding, covariates, None)
    panel, (y, classes) = targets.panel, draw_responses(targets.panel, params, rng)
    table, recorded = with_responses(coding, frame, targets.by_row(y))
    if coding.dropout:
        data = panel.data._replace(y=recorded[targets.row, panel.data.response])
        cause, share = leaving_of(params).draw(params, _at_risk(panel, data), classes, rng)
        table = _without_the_gone(targets, table, cause, share)

    def by_row(values: Floats | Ints) -> Floats:
        return np.fmax.reduce(targets.by_row(values), axis=1)

    counts = {"component": coding.spec.G, "state": coding.spec.m}
    columns: dict[str, ArrayLike] = {
        name: pd.array(by_row(getattr(classes, name) + 1), dtype="Int64")
        for name, count in counts.items()
        if count > 1
    }
    for column, values in zip(coding.effects, classes.effects, strict=True):
        columns[f"effect[{coding.name_of(column)}]"] = by_row(values)
    return beside(table, columns if latent else {})


def _step_by_step(
    coding: Coding, params: Params, frame: pd.DataFrame, rng: np.random.Generator, latent: bool
) -> pd.DataFrame:
    """Keep the responses that have no lags of their own, as each unit's first, and draw on."""
    if latent or coding.dropout:
        raise ValueError(
            "A lagged response is drawn from its forecasts step by step, which gives no classes "
            "and no leaving. Leave out latent= and dropout=."
        )
    keys = dict.fromkeys([*coding.spec.group_columns, *coding.response_columns], "lag()")
    select_columns(frame, keys)
    frame = frame.drop(columns=list(coding.lags), errors="ignore")
    panel = new_targets(coding, frame, None).panel
    is_open = has_values(panel.table, coding.lags) | ~has_a_response(coding, panel.table)
    blank = {name: panel.table[name].mask(is_open) for name in coding.response_columns}
    table = with_columns(panel.table.drop(columns=list(coding.lags)), blank)
    drawn = Future(coding, table, panel.row_time, is_open).walk(params, 1, rng)[1]
    return with_columns(frame, {name: drawn[name].to_numpy() for name in blank})


def _at_risk(panel: Panel, data: Regression) -> Extras:
    """Return the arrays of leaving for units that may leave between any two of their visits."""
    rows, count = (panel.coding, panel.table, data, panel.visits), len(panel.units)
    if panel.coding.follow_up is None:
        extras = leaving_at_visits(*rows, np.zeros(len(data.y), bool), panel.extras)[1]
    else:
        extras = leaving_in_time(
            *rows, Fates(np.full(count, np.nan), np.full(count, -1), ()), panel.extras
        )[1]
    if extras.hazard is None:
        raise ValueError("To simulate leaving, some unit needs two visits. Add rows.")
    return extras


def _without_the_gone(
    targets: Targets, table: pd.DataFrame, cause: Floats, share: Floats
) -> pd.DataFrame:
    """Blank the responses after a unit has left, and record that it did, why and when."""
    panel, spec = targets.panel, targets.panel.spec
    gone, coding = after_leaving(cause, panel.chains), panel.coding
    for name in {*coding.responses, *coding.response_columns} & set(table):
        table[name] = table[name].mask((targets.by_row(gone.astype(np.float64)) == 1).any(axis=1))
    last = np.maximum.reduceat(np.where(gone, -1, np.arange(len(gone))), panel.chains.first[:-1])
    has_left = ~np.isnan(cause[last])
    unit = pd.Series(np.fmax.reduce(targets.by_row(panel.unit), axis=1))

    def by_row(by_unit: ArrayLike) -> ArrayLike:
        return pd.Series(by_unit).reindex(unit).array

    if spec.dropped is not None and spec.ended and coding.follow_up:
        names = np.array([*coding.follow_up.causes, spec.ended[0]], object)
        table[spec.dropped] = by_row(names[np.nan_to_num(cause[last], nan=-1).astype(np.int64)])
    elif spec.dropped is not None:
        table[spec.dropped] = unit.isin(np.flatnonzero(has_left)).to_numpy()
    if spec.followed_until is not None:
        times = panel.table[spec.time].iloc[panel.row].reset_index(drop=True)
        if times.dtype.kind not in "iufMm":
            raise ValueError(f"To simulate when units leave, make {spec.time!r} numbers or dates.")
        start, later = times.iloc[last].array, times.iloc[last + has_left].array
        table[spec.followed_until] = by_row(start + (later - start) * share[last])
    return table
