"""Where each observed response lies: in the population, or given its unit's earlier ones."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.regression import read_responses
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, as_frame, has_values, select_columns
from lqmix_pm.data.targets import Targets
from lqmix_pm.estimation.parallel.shards import on_shards
from lqmix_pm.model.arrays import Shard, running_total
from lqmix_pm.model.likelihood import n_classes
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import FORECAST_LEVEL, distribution_function, stages
from lqmix_pm.results.choices import GIVEN
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.warning import warn

from .clusters import in_two_levels
from .reference import Step, reference_of, reference_rows
from .rows import labelled, targets_of
from .scores import FARTHEST, Margins, normal_score


def centiles(result: Estimate, data: Table | None, given: str) -> pd.DataFrame:
    _require_centiles(result, data, given)
    targets = targets_of(result, data)
    ends, panel = _ends(targets), targets.panel
    # An open end is given any finite value, and its chance afterwards.
    finite = np.where(np.isfinite(ends), ends, 0.0)
    chances = _in_the_population(result, targets, finite)
    if given == "history":
        known = running_total(1.0 * ~np.isnan(panel.data.y), panel.chains) > 0
        own = _given_history(targets, result.persistent.params, finite)
        own = result.persistent.calibrated(own, panel.data.response)
        chances = np.where(known | bool(result.coding.lagged_responses), own, chances)
    chance = np.where(np.isinf(ends), ends > 0, chances).mean(axis=0)
    chance = targets.by_row(np.where(np.isnan(ends[0]), np.nan, chance)[targets.observation])
    parts = {"centile": 100 * chance, "z": normal_score(chance)}
    return pd.concat(
        {n: labelled(x, targets.index, result.coding) for n, x in parts.items()}, axis=1
    )


def _require_centiles(result: Estimate, data: Table | None, given: str) -> None:
    check_choice("given", given, GIVEN)
    coding = result.coding
    result.require_no_offset("centiles()")
    if result.layout.law.is_working:
        raise ValueError(
            "A centile needs the whole distribution, and the ALD describes one quantile. Fit with "
            'errors="flexible".'
        )
    if given == "population" and coding.lagged_responses:
        raise ValueError(f'This model holds {coding.lagged_responses[0]}. Give given="history".')
    if data is not None:
        needed = dict.fromkeys(coding.response_columns, "centiles()")
        keys = [*coding.spec.group_columns, *filter(None, [coding.spec.time])]
        select_columns(
            as_frame(data), needed | dict.fromkeys(keys * (given == "history"), "A history")
        )


def _ends(targets: Targets) -> Floats:
    """Return (end, observation) of each target's own response: one row of them if all are exact."""
    panel, at = targets.panel, targets.observation
    has_it = np.array([has_values(panel.table, each.columns) for each in panel.coding.outcomes])
    row, response = panel.row[at], panel.data.response[at]
    _, y, interval, _ = read_responses(
        panel.coding, panel.table, row, response, has_it[response, row]
    )
    ends = np.full((1 if interval is None else 2, len(panel.row)), np.nan)
    ends[:, at] = y if interval is None else y + interval
    return ends


def _in_the_population(result: Estimate, targets: Targets, ends: Floats) -> Floats:
    panel, margins = targets.panel, Margins(targets.panel, result.params)
    scores = np.array([margins.scores(end) for end in ends])
    for step in reference_steps(result):
        at = targets.observation[panel.data.response[targets.observation] == step.response]
        scores[:, at] = step(scores[:, at], reference_rows(panel, at))
    return ndtr(scores.clip(-FARTHEST, FARTHEST))


def reference_steps(result: Estimate) -> list[Step]:
    if result.layout.law.is_working or result.coding.lagged_responses:
        return []
    if result.panel is not None:
        return reference_of(result.panel, result.params)
    if result.reference is None:
        warn("These centiles are the model's own: without its rows, no data can correct them.")
    return [Step(*each) for each in result.reference or ()]


def _given_history(targets: Targets, params: Params, ends: Floats) -> Floats:
    panel, params, offset = in_two_levels(targets, params, None)
    work = partial(_shard_chances, params, ends - offset)
    return np.hstack(on_shards(work, panel, n_classes(params, FORECAST_LEVEL), 1))


def _shard_chances(params: Params, ends: Floats, shard: Shard) -> Floats:
    ends = ends[:, shard.data.start :][:, : len(shard.data.y)]
    found = np.zeros(ends.shape)
    for mixture, own, at in stages(shard, params, np.isnan(shard.data.y), inclusive=False):
        below = distribution_function(mixture)
        for target, end in zip(found, ends, strict=True):
            y = np.zeros(len(mixture.arrays.data.y))
            y[own] = end[at]
            target[at] = below(y)[own]
    return found
