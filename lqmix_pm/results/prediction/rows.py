"""Predicted quantiles, for one set of parameters or for many draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, as_frame
from lqmix_pm.data.targets import Targets, new_targets, own_targets
from lqmix_pm.estimation.parallel.shards import on_shards
from lqmix_pm.model.arrays import Shard, running_total
from lqmix_pm.model.likelihood import Mixture, n_classes
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import FORECAST_LEVEL, forecast_quantiles
from lqmix_pm.progress import counted
from lqmix_pm.results.choices import KINDS
from lqmix_pm.results.estimate import Estimate, PosteriorEstimate
from lqmix_pm.results.inference.intervals import Quantities
from lqmix_pm.warning import warn

from .censoring import expected_responses, share_below
from .clusters import in_two_levels
from .increments import Persistent
from .offsets import target_offsets
from .scales import Rescale, names_on, rescaler
from .steps import PATHS, Future

ByRow: TypeAlias = pd.Series | pd.DataFrame  # the second has a column for each response

_FEW_PATHS = 4


def predicted(
    result: Estimate, data: Table | None, kind: str, offset: ArrayLike | None, scale: str = "model"
) -> ByRow:
    if isinstance(result, PosteriorEstimate):
        index, found, _ = with_draws(result, data, kind, offset)
    else:
        targets = targets_of(result, data)
        target_offsets(result, targets, offset)
        index, found = targets.index, _at_the_estimate(result, targets, kind)
        if ahead := _steps_ahead(result, targets, kind):
            found = ahead(found, result.persistent.params, PATHS)
    return labelled(rescaler_of(result, data, scale)(found), index, result.coding, scale)


def rescaler_of(result: Estimate, data: Table | None, scale: str) -> Rescale:
    rows = result.rows("predict its own rows").table if data is None else as_frame(data)
    return rescaler(result.coding, scale, rows)


def _steps_ahead(
    result: Estimate, targets: Targets, kind: str
) -> Callable[[Floats, Params, int], Floats] | None:
    """Return what fills in the forecasts whose lagged response is yet to come, if there are any."""
    if (
        not result.coding.lagged_responses
        or targets.history is None
        or not targets.panel.spec.group
    ):
        return None
    future, place = Future.of(targets)
    if not len(place):
        return None
    if kind != "predictive" or result.layout.law.is_working or getattr(result, "has_offset", False):
        warn(
            "Rows whose lagged response is yet to come are NaN. To feed draws back, a forecast "
            'needs kind="predictive", flexible errors and no offset.'
        )
        return None

    def filled(found: Floats, params: Params, paths: int) -> Floats:
        found, rows = found.copy(), place[future.is_open]
        further = future.quantiles(params, paths)[future.is_open]
        found[rows] = np.where(np.isnan(found[rows]), further, found[rows])
        return found

    return filled


def _at_the_estimate(result: Estimate, targets: Targets, kind: str) -> Floats:
    if kind != "predictive":
        return predict(targets, kind, result.params)
    return forecasts(targets, result.params, result.persistent)


def forecasts(targets: Targets, params: Params, persistent: Persistent) -> Floats:
    """Use the `persistent` values after a unit's first response. Before it there is nothing to
    persist, and `params` describe the population better."""
    if persistent.params is params or targets.panel.spec.kind == "HOM":  # that reads stage 2
        return predict(targets, "predictive", params)
    panel = targets.panel
    earlier = running_total((~np.isnan(panel.data.y)).astype(np.float64), panel.chains)
    has_history = targets.by_row(earlier[targets.observation]) > 0
    blank = replace(targets, panel=panel.exact(np.full(len(panel.row), np.nan)))
    first = predict(blank, "predictive", params)  # with no history to follow, this is quick
    later = replace(targets, panel=persistent.at_its_levels(panel))
    return np.where(has_history, predict(later, "predictive", persistent.params), first)


def with_draws(
    result: Estimate, data: Table | None, kind: str, offset: ArrayLike | None
) -> tuple[pd.Index, Floats, Floats]:
    """Return the rows' index, and their (row, response) estimate and draws."""
    result.require_draws()
    if result.own_levels:
        raise ValueError(
            "A prediction holds its unit's own dummy, whose error a bootstrap of units cannot "
            "show. For intervals, call lqmix() with random terms and within=True."
        )
    targets, each = targets_of(result, data), result.each_draw()
    shifts = target_offsets(result, targets, offset, data)
    pairs = list(zip(each, [None] * len(each) if shifts is None else shifts, strict=True))
    draws = np.array([predict(targets, kind, *pair) for pair in counted(pairs)])
    estimate = result.centre(lambda: predict(targets, kind, result.params), draws)
    if kind == "predictive" and result.forecast_values is not None:
        # Draws are of the fit whose rho is limited, and lend the forecast their spread.
        forecast = _at_the_estimate(result, targets, kind)
        estimate, draws = forecast, draws + (forecast - estimate)
    if ahead := _steps_ahead(result, targets, kind):
        # The draws need only their distance from the estimate, on the same few paths.
        rough = ahead(estimate, result.params, _FEW_PATHS)
        pairs_ahead = counted(list(zip(draws, each, strict=True)))
        draws = np.array([ahead(*pair, _FEW_PATHS) for pair in pairs_ahead])
        estimate = ahead(estimate, result.persistent.params, PATHS)
        draws += estimate - rough
    return targets.index, estimate, draws


def with_interval(
    result: Estimate,
    data: Table | None,
    kind: str,
    level: float,
    offset: ArrayLike | None,
    scale: str,
) -> pd.DataFrame:
    rescale = rescaler_of(result, data, scale)
    index, estimate, draws = with_draws(result, data, kind, offset)
    columns = (estimate, *Quantities.of(result, estimate, draws).interval(level, "percentile"))
    parts = [labelled(rescale(values), index, result.coding, scale) for values in columns]
    return pd.concat(parts, axis=1, keys=["estimate", "lower", "upper"])


def residuals(result: Estimate) -> ByRow:
    panel, (seen, params) = result.rows("compute residuals"), result.world("compute residuals")
    within = expected_responses(seen, params) - seen.data.y
    fitted = _by_observation(panel, predicted(result, None, "conditional", None))
    return by_row(panel, panel.data.y + within - fitted)


def by_row(panel: Panel, values: Floats) -> ByRow:
    """Lay a value for each observation out along the table, with NaN where the fit used none."""
    table = np.full((len(panel.table), len(panel.data.qtl)), np.nan)
    table[panel.row, panel.data.response] = values
    return labelled(table, panel.table.index, panel.coding)


def _by_observation(panel: Panel, table: ByRow) -> Floats:
    return table.to_numpy().reshape(len(panel.table), -1)[panel.row, panel.data.response]


def predict(targets: Targets, kind: str, params: Params, shift: Floats | None = None) -> Floats:
    """Return one value for each row and response. `shift` is an offset for each observation."""
    check_choice("kind", kind, KINDS)
    panel, params, offset = in_two_levels(targets, params, shift)
    # With one class there is nothing to mix, and the regression's own quantile is the answer.
    work = partial(_predict_shard, "average" if panel.spec.kind == "HOM" else kind, params)
    values = np.concatenate(on_shards(work, panel, n_classes(params, FORECAST_LEVEL), 1))
    return targets.by_row((values + offset)[targets.observation])


def _predict_shard(kind: str, params: Params, shard: Shard) -> Floats:
    if kind == "predictive":
        return forecast_quantiles(shard, params, np.isnan(shard.data.y))
    mixture = Mixture.of(shard, params)
    mu, weight = mixture.locations(params.effects), mixture.e_step().smoothed
    if kind == "average":
        return np.einsum("gsi,gsi->i", weight, mu)
    state, at = weight.sum(axis=0).argmax(axis=0), np.arange(len(shard.data.y))
    component = mixture.over_nodes(weight).sum(axis=1).argmax(axis=0)
    if mixture.nodes is None:
        return mu[component, state, at]
    own = (weight[:, state, at] + 1e-300) * (mixture.component[:, None] == component)
    return np.average(mu[:, state, at], 0, own)  # at the effects' means


def own_forecasts(result: Estimate) -> tuple[Floats, Floats]:
    """Return each observation's one-step forecast, and `share_below` it."""
    panel, (seen, params) = result.rows("be checked"), result.world("be checked")
    forecast = _by_observation(panel, predicted(result, None, "predictive", None))
    return forecast, share_below(seen, params, forecast - (panel.data.y - seen.data.y))


def observed_forecasts(panel: Panel, params: Params, persistent: Persistent) -> Floats:
    """Return each observation's one-step forecast under any parameters."""
    targets = own_targets(panel)
    if panel.offset is not None:
        by_row = np.zeros(len(panel.table))
        by_row[panel.row] = panel.offset
        targets = replace(targets, panel=targets.panel.given_clusters(by_row[targets.panel.row]))
    return forecasts(targets, params, persistent)[panel.row, panel.data.response]


def targets_of(result: Estimate, data: Table | None) -> Targets:
    if data is None:
        targets = own_targets(result.rows("predict its own rows"))
    elif result.panel is None:
        targets = new_targets(result.coding, data, None)
    else:
        targets = new_targets(result.coding, data, result.panel.table, result.panel.left)
    return replace(targets, fitted=result.panel)


def labelled(values: Floats, index: pd.Index, coding: Coding, scale: str = "model") -> ByRow:
    table = pd.DataFrame(values, index, pd.Index(names_on(coding, scale), name="response"))
    return table if len(coding.responses) > 1 else table.iloc[:, 0]
