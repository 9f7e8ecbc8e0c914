"""Simulated responses, written into a copy of the user's table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.dropout import dropout_codes
from lqmix_pm.data.design.observations import has_a_response
from lqmix_pm.data.formula.responses import with_responses
from lqmix_pm.data.panel import read_hazard
from lqmix_pm.data.table import (
    Mask,
    Table,
    as_frame,
    beside,
    has_values,
    select_columns,
    with_columns,
)
from lqmix_pm.data.targets import Targets, new_targets
from lqmix_pm.model.extensions.dropout.staying import draw_leaving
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
        everyone = np.ones(len(y), bool)
        at_risk = dropout_codes(panel.unit, panel.occasion, everyone, ~everyone) != 0
        hazard = read_hazard(coding, panel.table, data, panel.row, panel.unit, at_risk)[1]
        gone = draw_leaving(panel.chains, hazard, params, classes, rng)
        table = _without_the_gone(targets, table, gone)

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


def _without_the_gone(targets: Targets, table: pd.DataFrame, gone: Mask) -> pd.DataFrame:
    """Blank the responses after a unit has left, and say in dropped= which did."""
    coding, unit = targets.panel.coding, targets.panel.unit
    is_gone = targets.by_row(gone.astype(np.float64))
    has_left = targets.by_row(np.isin(unit, unit[gone]).astype(np.float64))
    for name in {*coding.responses, *coding.response_columns} & set(table):
        table[name] = table[name].mask((is_gone == 1).any(axis=1))
    if coding.spec.dropped is not None:
        table[coding.spec.dropped] = (has_left == 1).any(axis=1)
    return table
