"""Predicted quantiles, for one set of parameters or for many draws."""

from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.coding import Coding
from ..data.panel import Panel
from ..data.specification import check_choice
from ..data.table import Table
from ..data.targets import Targets, new_targets, own_targets
from ..model.likelihood import e_step, forecast, locations
from ..model.params import Params
from .estimate import Estimate
from .uncertainty import interval

KINDS = ("predictive", "conditional", "average")

ByRow: TypeAlias = pd.Series | pd.DataFrame  # the second has a column for each response


def predicted(result: Estimate, data: Table | None, kind: str) -> ByRow:
    targets = _targets(result, data)
    return _labelled(predict(targets, kind, result.params), targets.index, result.coding)


def with_interval(result: Estimate, data: Table | None, kind: str, level: float) -> pd.DataFrame:
    result.require_draws()
    targets = _targets(result, data)
    estimate, draws = result.evaluate(partial(predict, targets, kind))
    columns = (estimate, *interval(estimate, draws, level, "percentile"))
    parts = [_labelled(values, targets.index, result.coding) for values in columns]
    return pd.concat(parts, axis=1, keys=["estimate", "lower", "upper"])


def residuals(result: Estimate) -> ByRow:
    panel = result.rows("compute residuals")
    fitted = predict(own_targets(panel), "conditional", result.params)
    return _labelled(observed(panel) - fitted, panel.table.index, result.coding)


def predict(targets: Targets, kind: str, params: Params) -> Floats:
    """Return one value for each row and response."""
    check_choice("kind", kind, KINDS)
    panel, at = targets.panel, targets.observation
    # With one class there is nothing to mix, and the regression's own quantile is the answer.
    if kind == "predictive" and panel.spec.kind != "HOM":
        mu = locations(panel.data, params)
        pool = np.full(len(panel.row), -1)
        pool[at] = np.arange(len(at))
        weight, qtl = forecast(panel, params), panel.data.qtl[panel.data.response[at]]
        return targets.by_row(params.law.quantiles(panel, params, mu, weight, pool, qtl))
    mu = locations(panel.data, params.effects)[:, :, at]
    weight = e_step(panel, params).smoothed[:, :, at]
    if kind == "average":
        return targets.by_row(np.einsum("gsi,gsi->i", weight, mu))
    component, state = weight.sum(axis=1).argmax(axis=0), weight.sum(axis=0).argmax(axis=0)
    return targets.by_row(mu[component, state, np.arange(len(at))])


def share_below(y: Floats, predicted: Floats) -> Floats:
    """Return 1 where a response is below its prediction, and a half where it is equal."""
    is_tie = np.abs(y - predicted) <= 1e-9 * np.subtract(*np.quantile(y, [0.99, 0.01]))
    return np.where(is_tie, 0.5, y < predicted)


def observed(panel: Panel) -> Floats:
    """Return the responses as (row, response), with NaN where the fit used none."""
    table = np.full((len(panel.table), len(panel.data.qtl)), np.nan)
    table[panel.row, panel.data.response] = panel.data.y
    return table


def _targets(result: Estimate, data: Table | None) -> Targets:
    if data is None:
        return own_targets(result.rows("predict its own rows"))
    return new_targets(result.coding, data, None if result.panel is None else result.panel.table)


def _labelled(values: Floats, index: pd.Index, coding: Coding) -> ByRow:
    table = pd.DataFrame(values, index, pd.Index(coding.responses, name="response"))
    return table if len(coding.responses) > 1 else table.iloc[:, 0]
