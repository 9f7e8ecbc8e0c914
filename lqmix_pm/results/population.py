"""The population that a fit describes: rows of covariates, with no responses and no history."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.arrays import Floats, Ints
from ..data.coding import Coding
from ..data.panel import Panel
from ..data.specification import Specification
from ..data.table import Table, as_frame, numbers, row_name, select_columns
from ..data.targets import Targets, new_targets
from ..data.units import number_units
from ..model.forecasts import pooled_quantiles, staying
from ..model.likelihood import Mixture
from ..model.params import Params
from .estimate import Estimate

_LEAST_STAYING = 0.02  # so that no row stands for more than 50


@dataclass(frozen=True)
class Population:
    coding: Coding
    frame: pd.DataFrame
    weight: Floats  # (row,)
    covariates: list[str]

    @classmethod
    def of(cls, result: Estimate, data: Table | None) -> "Population":
        coding = result.coding
        coding.require_readable()
        names = [name for k in range(len(coding.responses)) for name in coding.covariate_columns(k)]
        frame = result.rows("describe its population").table if data is None else as_frame(data)
        select_columns(frame, dict.fromkeys(names, "The formula"))
        stands_for = np.ones(len(frame))
        if data is None and coding.dropout:
            stands_for = _entrants(result.rows("describe its population"), result.params)
        kept = frame[names].notna().all(axis=1).to_numpy() & (stands_for > 0)
        frame = frame[kept].drop(columns=coding.response_columns, errors="ignore")
        weight = _weights(frame, coding.spec) * stands_for[kept]
        return cls(coding, frame, weight, list(dict.fromkeys(names)))

    def at(self, settings: Mapping[str, object]) -> Targets:
        return new_targets(self.coding, self.frame.assign(**settings), None)

    def quantiles(self, world: Targets, params: Params, group: Ints) -> Floats:
        """Return the quantile of all rows' mixtures pooled, for each group and response."""
        data = world.panel.data  # it holds no responses, so the classes have their prior chances
        pool = group[world.row] * len(data.qtl) + data.response
        qtl = np.tile(data.qtl, group.max() + 1)
        return pooled_quantiles(Mixture(world.panel, params), self.weight[world.row], pool, qtl)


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
