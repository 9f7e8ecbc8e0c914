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
from ..estimation.shards import on_shards
from ..model.arrays import Shard
from ..model.forecasts import FORECAST_LEVEL, forecast_quantiles
from ..model.likelihood import Mixture, n_classes
from ..model.params import Params
from .censoring import expected_responses, share_below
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
    return _labelled(observed(panel, result.params) - fitted, panel.table.index, result.coding)


def predict(targets: Targets, kind: str, params: Params) -> Floats:
    """Return one value for each row and response."""
    check_choice("kind", kind, KINDS)
    panel, work = targets.panel, partial(_predict_shard, kind, params)
    # With one class there is nothing to mix, and the regression's own quantile is the answer.
    if kind == "predictive" and panel.spec.kind == "HOM":
        work = partial(_predict_shard, "average", params)
    parts = on_shards(work, panel, n_classes(params, FORECAST_LEVEL), 1)
    return targets.by_row(np.concatenate(parts)[targets.observation])


def _predict_shard(kind: str, params: Params, shard: Shard) -> Floats:
    if kind == "predictive":
        return forecast_quantiles(shard, params, np.isnan(shard.data.y))
    mixture = Mixture.of(shard, params)
    mu, weight = mixture.locations(params.effects), mixture.e_step().smoothed
    if kind == "average":
        return np.einsum("gsi,gsi->i", weight, mu)
    state, at = weight.sum(axis=0).argmax(axis=0), np.arange(len(shard.data.y))
    if mixture.nodes is None:
        return mu[weight.sum(axis=1).argmax(axis=0), state, at]
    return np.average(mu[:, state, at], 0, weight[:, state, at])  # at the effects' means


def forecasts_below(panel: Panel, params: Params) -> tuple[Floats, Floats]:
    """Return each observation's one-step forecast, and `share_below` it."""
    forecast = predict(own_targets(panel), "predictive", params)[panel.row, panel.data.response]
    return forecast, share_below(panel, params, forecast)


def observed(panel: Panel, params: Params) -> Floats:
    """Return the responses as (row, response), with NaN where the fit used none."""
    table = np.full((len(panel.table), len(panel.data.qtl)), np.nan)
    table[panel.row, panel.data.response] = expected_responses(panel, params)
    return table


def _targets(result: Estimate, data: Table | None) -> Targets:
    if data is None:
        return own_targets(result.rows("predict its own rows"))
    if result.panel is None:
        return new_targets(result.coding, data, None)
    return new_targets(result.coding, data, result.panel.table, result.panel.left)


def _labelled(values: Floats, index: pd.Index, coding: Coding) -> ByRow:
    table = pd.DataFrame(values, index, pd.Index(coding.responses, name="response"))
    return table if len(coding.responses) > 1 else table.iloc[:, 0]
