"""The population that a fit describes: rows of covariates, with no responses and no history."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import Specification
from lqmix_pm.data.table import Table, as_frame, numbers, row_name, select_columns
from lqmix_pm.data.targets import new_targets
from lqmix_pm.data.units import number_labels, number_units
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import pooled_quantiles, staying
from lqmix_pm.results.estimate import Estimate

_LEAST_STAYING = 0.02  # so that no row stands for more than 50


class Setting(NamedTuple):
    """The population with some covariates set. It holds no responses, so classes have their prior
    chances."""

    panel: Panel
    weight: Floats  # (observation,)
    pool: Ints  # (observation,) numbers the pairs of a group and a response
    qtl: Floats  # (pool,)

    def quantiles(self, params: Params) -> Floats:
        """Return the quantile of all rows' mixtures pooled, for each group and response."""
        return pooled_quantiles(Mixture(self.panel, params), self.weight, self.pool, self.qtl)


@dataclass(frozen=True)
class Population:
    coding: Coding
    frame: pd.DataFrame
    weight: Floats  # (row,)
    covariates: list[str]
    group: Ints  # (row,)
    keys: pd.Index  # of the groups

    @classmethod
    def of(cls, result: Estimate, data: Table | None, by: str | None, reader: str) -> "Population":
        coding = result.coding
        result.require_no_offset(reader)
        names = [name for k in range(len(coding.responses)) for name in coding.covariate_columns(k)]
        frame = result.rows("describe its population").table if data is None else as_frame(data)
        select_columns(frame, dict.fromkeys(names, "The formula"))
        stands_for = np.ones(len(frame))
        if data is None and coding.dropout:
            stands_for = _entrants(*result.world("describe its population"))
        kept = frame[names].notna().all(axis=1).to_numpy() & (stands_for > 0)
        frame = frame[kept].drop(columns=coding.response_columns, errors="ignore")
        weight = _weights(frame, coding.spec) * stands_for[kept]
        groups = np.zeros(len(frame), np.int64), pd.Index([0])
        if by is not None:
            if data is None and by not in frame:
                raise ValueError(
                    f"by= uses {by!r}, but a fit keeps only the columns of its model. Pass your "
                    "table as data=."
                )
            groups = _groups(select_columns(frame, {by: "by="})[by])
        return cls(coding, frame, weight, list(dict.fromkeys(names)), *groups)

    def at(self, settings: Mapping[str, object]) -> Setting:
        frame, weight, group = self.frame.assign(**settings), self.weight, self.group
        encoders = (*self.coding.covariates, *self.coding.latent.values())
        if self.coding.spec.m == 1 and not any(each.needs_units for each in encoders):
            # A row's law then rests on that row alone, so equal rows count as one.
            frame = frame[self.covariates]
            codes = [group, *(frame[name].factorize()[0] for name in frame)]
            _, first, which = np.unique(codes, axis=1, return_index=True, return_inverse=True)
            frame = frame.iloc[first]
            weight = np.bincount(which.ravel(), weight)
            group = group[first]
        targets = new_targets(self.coding, frame, None)
        data, row = targets.panel.data, targets.row
        pool = group[row] * len(data.qtl) + data.response
        return Setting(targets.panel, weight[row], pool, np.tile(data.qtl, len(self.keys)))


def levels_of(coding: Coding, column: str) -> list[object]:
    """Return a categorical covariate's levels, its reference first; or none for a number."""
    for encoder in (*coding.covariates, *coding.latent.values()):
        for text, node in encoder.factors.items():
            if text in encoder.levels and (*node.arguments, node)[0].column == column:
                return list(encoder.levels[text])
    return []


def _groups(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the values in their order, and after them the rows that have none."""
    known = column.notna().to_numpy()
    codes, keys = number_labels(column[known])
    group = np.full(len(column), len(keys))
    group[known] = codes
    return group, keys if known.all() else pd.Index([*keys, "missing"], name=keys.name)


def _entrants(panel: Panel, params: Params) -> Floats:
    """Return how many entrants each row stands for: itself, and those like it who have left."""
    count = np.zeros(len(panel.table))
    count[panel.row] = 1 / staying(panel, params).clip(min=_LEAST_STAYING)
    return count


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
