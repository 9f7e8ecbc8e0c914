"""How the quantile of the whole population moves when a covariate changes."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.panel import covariate_columns
from ..data.specification import check_choice
from ..data.table import as_frame, free_name, select_columns
from ..data.targets import Targets, new_targets
from ..data.units import number_labels
from ..estimation.likelihood import locations
from ..estimation.params import Params
from ..kernels.mixture_quantile import mixture_quantiles
from .prediction import forecast
from .record import FitRecord
from .uncertainty import interval, standard_error


def contrast(
    record: FitRecord, column: str, values: Any, shift: Any, by: Any, data: Any, level: float
) -> pd.DataFrame:
    coding = record.labels.coding
    names = [name for k in range(len(coding.responses)) for name in covariate_columns(coding, k)]
    check_choice("column", column, list(dict.fromkeys(names)))
    if (values is None) == (shift is None) or (values is not None and np.shape(values) != (2,)):
        raise ValueError("Give either values=(from, to) or shift=, the amount to add to each row.")
    if column == coding.spec.time and coding.spec.m > 1 and values is not None:
        raise ValueError(f"{column!r} also orders the chain. Compare times with by={column!r}.")
    frame = record.rows("describe its population").table if data is None else as_frame(data)
    select_columns(frame, dict.fromkeys(names, "The formula"))
    frame = frame.drop(columns=coding.response_columns, errors="ignore").dropna(subset=names)
    group, keys = np.zeros(len(frame), np.int64), pd.Index([column], name="column")
    if by is not None:
        group, keys = number_labels(select_columns(frame, {by: "by="})[by].fillna("missing"))
    weight = np.ones(len(frame))
    if coding.spec.weights in frame:
        weight = frame[coding.spec.weights].to_numpy(np.float64)

    settings = values if shift is None else (frame[column], frame[column] + shift)
    worlds = [new_targets(coding, frame.assign(**{column: value}), None) for value in settings]

    def quantiles(params: Params) -> Floats:
        return np.array([_population(world, params, group, weight) for world in worlds])

    before, after = quantiles(record.params)
    responses = pd.Index(coding.responses, name=free_name("response", [by]))
    index = pd.MultiIndex.from_product([keys, responses])
    table = pd.DataFrame({"before": before, "after": after, "estimate": after - before}, index)
    if record.has_draws:
        draws = record.labels.params(record.draws).unstack()
        changes = np.array([np.diff(quantiles(params), axis=0)[0] for params in draws])
        table["se"] = standard_error(after - before, changes)
        table["lower"], table["upper"] = interval(after - before, changes, level, "normal")
    table = table.rename(columns=lambda name: free_name(name, [by]))
    return table if record.labels.by_response else table.droplevel(1)


def _population(targets: Targets, params: Params, group: Any, weight: Floats) -> Floats:
    """Return the quantile of all rows' mixtures pooled, for each group and response."""
    panel = targets.panel  # it holds no responses, so the class probabilities are the prior ones
    mu, mass = locations(panel.data, params), forecast(panel, params) * weight[targets.row]
    result = []
    for level in range(group.max() + 1):
        for k, (sigma, q) in enumerate(zip(params.sigma, panel.data.qtl, strict=True)):
            mine = (group[targets.row] == level) & (panel.data.response == k)
            centres, masses = (each[:, :, mine].ravel()[None] for each in (mu, mass))
            result.append(mixture_quantiles(centres, masses, sigma, q)[0])
    return np.array(result)
