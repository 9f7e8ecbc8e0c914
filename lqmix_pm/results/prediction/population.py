"""The population that a fit describes: rows of covariates, with no responses and no history."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.lags import behind_lags, with_lags
from lqmix_pm.data.design.observations import place_in_time
from lqmix_pm.data.design.unread import fill_new_rows
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import is_list
from lqmix_pm.data.table import Table, as_frame, find_column, select_columns, with_columns
from lqmix_pm.data.targets import new_targets
from lqmix_pm.data.units import number_labels
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import pooled_quantiles
from lqmix_pm.results.estimate import Estimate

from .offsets import OffsetByDraw
from .unit_means import uses_unit_means, with_means_held
from .weights import entrants, last_times, sampling_weights

By = str | Sequence[str] | None  # the columns whose values part the population into groups


class Setting(NamedTuple):
    """The population with some covariates set. It holds no responses, so classes have their prior
    chances."""

    panel: Panel
    weight: Floats  # (observation,)
    pool: Ints  # (observation,) numbers the pairs of a group and a response
    qtl: Floats  # (pool,)
    rows: pd.DataFrame  # the covariates of each observation
    offset_at: Callable[[Params], Floats] | None = None  # a user's own term, in each draw

    def quantiles(self, params: Params) -> Floats:
        """Return the quantile of all rows' mixtures pooled, for each group and response."""
        offset = 0.0 if self.offset_at is None else self.offset_at(params)
        mixture = Mixture(self.panel, params)
        return pooled_quantiles(mixture, self.weight, self.pool, self.qtl, offset)


@dataclass(frozen=True)
class Population:
    coding: Coding
    frame: pd.DataFrame
    weight: Floats  # (row,)
    covariates: list[str]
    group: Ints  # (row,)
    keys: pd.DataFrame  # a row for each group, and a column for each of `by`
    held: tuple[str, ...] = ()  # other columns that tell rows apart
    offsets: OffsetByDraw | None = None
    among: str = "entered"
    ends: Floats | None = None  # (row,) its unit's last time, if only those still followed count

    @classmethod
    def of(
        cls, result: Estimate, data: Table | None, by: By, reader: str, among: str = "entered"
    ) -> "Population":
        coding, by = result.coding, by_columns(by)
        if coding.lagged_responses:
            raise ValueError(
                f"{reader} describes a population with no history, but this model holds "
                f"{coding.lagged_responses[0]}. Read the effects, or call predict() or simulate()."
            )
        if (own := result.own_term) is None:
            result.require_no_offset(reader)
        elif data is None:
            data = own.table
        names = [name for k in range(len(coding.responses)) for name in coding.covariate_columns(k)]
        table = result.rows("describe its population").table if data is None else as_frame(data)
        if data is None and (lacking := [name for name in by if name not in table]):
            raise ValueError(
                f"by= uses {lacking[0]!r}, but a fit keeps only the columns of its model. Pass "
                "your table as data=."
            )
        present = {n: use for n, use in coding.uses().items() if find_column(table, n) is not None}
        lacking = [name for name in coding.lags if name not in table]
        given = [name for name in names if name not in lacking] + behind_lags(coding, lacking)
        given += [*coding.spec.group_columns, str(coding.spec.time)] * bool(lacking)
        frame = select_columns(table, dict.fromkeys(given, "The formula") | present)
        if lacking:
            frame = with_lags(coding, frame, place_in_time(coding, frame, for_fitting=False)[1])
        frame = frame if data is None else fill_new_rows(coding, frame)
        stands_for = entrants(result, frame) if among == "entered" else np.ones(len(frame))
        kept = frame[names].notna().all(axis=1).to_numpy() & (stands_for > 0)
        if not kept.any():
            raise ValueError(f"{reader} has no row with all its covariates. Check data=.")
        frame = frame[kept].drop(columns=coding.response_columns, errors="ignore")
        group, keys = _groups(select_columns(table, dict.fromkeys(by, "by="))[kept])
        weight = sampling_weights(result, frame, group) * stands_for[kept]
        offsets = None
        if own is not None:  # it may read any other column, which is then a covariate too
            others = [name for name in table if name not in (*frame, *coding.response_columns)]
            frame = frame.assign(**{name: table[name].array[kept] for name in others})
            names += [name for name in frame if name not in coding.spec.group_columns]
            offsets = OffsetByDraw(own, result.each_draw())
        covariates = list(dict.fromkeys(names))
        ends = (
            last_times(result.rows("say who was followed"), frame) if among == "followed" else None
        )
        rows = (*with_means_held(coding, frame), weight, covariates, group, keys)
        return cls(*rows, offsets=offsets, among=among, ends=ends)

    def holding(self, name: str, values: ArrayLike) -> "Population":
        """Return the population with a column that its settings keep, though it is no covariate."""
        return replace(self, frame=self.frame.assign(**{name: values}), held=(*self.held, name))

    def at(self, settings: Mapping[str, object]) -> Setting:
        frame, weight, group = with_columns(self.frame, settings), self.weight, self.group
        if self.ends is not None and (time := self.coding.spec.time) in settings:
            assert self.coding.calendar is not None
            weight = weight * (self.coding.calendar.numbers(frame[time]) <= self.ends)
        if self.coding.spec.m == 1 and not uses_unit_means(self.coding) and not self.offsets:
            # A row's law then rests on that row alone, so equal rows count as one.
            frame = frame[list(dict.fromkeys([*self.covariates, *self.held]))]
            codes = [group, *(frame[name].factorize()[0] for name in frame)]
            _, first, which = np.unique(codes, axis=1, return_index=True, return_inverse=True)
            frame = frame.iloc[first]
            weight = np.bincount(which.ravel(), weight)
            group = group[first]
        targets = new_targets(self.coding, frame, None)
        data, row = targets.panel.data, targets.row
        pool = group[row] * len(data.qtl) + data.response
        offset_at = self.offsets.on(frame.iloc[row]) if self.offsets else None
        qtl = np.tile(data.qtl, len(self.keys))
        return Setting(targets.panel, weight[row], pool, qtl, frame.iloc[row], offset_at)


def levels_of(coding: Coding, column: str) -> list[object]:
    """Return a categorical covariate's levels, its reference first; or none for a number."""
    for encoder in (*coding.covariates, *coding.latent.values()):
        for text, node in encoder.factors.items():
            if text in encoder.levels and (*node.arguments, node)[0].column == column:
                return list(encoder.levels[text])
    return []


def by_columns(by: By) -> list[str]:
    if by is None:
        return []
    return list(dict.fromkeys(by)) if is_list(by) else [cast(str, by)]


def _groups(columns: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Number the combinations of values that occur, and return a row for each."""
    if columns.columns.empty:
        return np.zeros(len(columns), np.int64), pd.DataFrame(index=[0])
    codes, levels = zip(*(_numbered(columns[name]) for name in columns), strict=True)
    found, group = np.unique(codes, axis=1, return_inverse=True)
    keys = {name: each[code] for name, each, code in zip(columns, levels, found, strict=True)}
    return group.ravel(), pd.DataFrame(keys)


def _numbered(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the values in their order, and after them the rows that have none."""
    known = column.notna().to_numpy()
    codes, levels = number_labels(column[known])
    number = np.full(len(column), len(levels))
    number[known] = codes
    return number, levels if known.all() else pd.Index([*levels, "missing"])
