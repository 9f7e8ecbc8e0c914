"""Several steps ahead under a lagged response: each step's draws are the next one's lags."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.lags import with_lags
from lqmix_pm.data.design.observations import has_a_response, place_in_time
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.formula.responses import with_responses
from lqmix_pm.data.formula.unit_summaries import PREFIXES
from lqmix_pm.data.panel import Panel, assemble
from lqmix_pm.data.table import Mask, free_name, has_values, with_columns
from lqmix_pm.data.targets import Targets
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import pooled_quantiles, stages

from .unit_means import with_means_held

# A quantile pools whole laws and not single draws, and the paths' levels are stratified. So few do.
PATHS = 64
_MOST_ROWS = 40_000  # of all paths at once


class Future(NamedTuple):
    """Whole units' rows, some of which are to be drawn in the order of time."""

    coding: Coding
    table: pd.DataFrame
    time: Floats  # (row,) on the calendar's scale
    is_open: Mask  # (row,)

    @classmethod
    def of(cls, targets: Targets) -> tuple["Future", Ints]:
        """Return the units with rows that lack a lag after their last response, and the place of
        each row among the targets."""
        panel, table = targets.panel, targets.panel.table
        schedule = place_in_time(panel.coding, table, panel.row_time, for_fitting=False)[1]
        seen = pd.Series(np.where(has_a_response(panel.coding, table), schedule.occasion, np.nan))
        place = np.arange(len(table)) - (len(table) - len(targets.index))
        last = seen.groupby(schedule.unit).transform("max").to_numpy()
        is_open = (place >= 0) & (schedule.occasion > last)
        waits = is_open & ~has_values(table, panel.coding.lagged_responses)
        kept = np.isin(schedule.unit, schedule.unit[waits])
        return cls(panel.coding, table[kept], panel.row_time[kept], is_open[kept]), place[kept]

    def quantiles(self, params: Params, paths: int) -> Floats:
        """Return (row, response), which is NaN but in the open rows. It is the same each time."""
        found, rng = (
            np.full((len(self.table), len(self.coding.terms)), np.nan),
            np.random.default_rng(0),
        )
        unit = place_in_time(self.coding, self.table, self.time, for_fitting=False)[1].unit
        batch = (np.cumsum(np.bincount(unit)) * paths // _MOST_ROWS)[unit]
        for rows in (batch == each for each in np.unique(batch)):
            some = Future(self.coding, self.table[rows], self.time[rows], self.is_open[rows])
            found[rows] = some.walk(params, paths, rng)[0]
        return found

    def walk(
        self, params: Params, paths: int, rng: np.random.Generator
    ) -> tuple[Floats, pd.DataFrame]:
        """Return the quantiles over so many paths, and the table of all paths."""
        if params.law.cluster_effects:
            raise ValueError(
                "Paths of a lagged response follow one unit at a time, and so cannot share their "
                "cluster's effects. Predict one step at a time, or leave random_cluster= out."
            )
        count, (coding, table) = len(self.table), self._copied(paths)
        schedule = place_in_time(coding, table, np.tile(self.time, paths), for_fitting=False)[1]
        times = pd.Series(np.where(np.tile(self.is_open, paths), schedule.occasion, np.nan))
        step = times.groupby(schedule.unit).rank(method="dense").to_numpy()
        found = np.full((count, len(coding.terms)), np.nan)
        for number in np.unique(step[~np.isnan(step)]):
            panel = assemble(coding, table, schedule, step == number)
            order = rng.random((paths, *found.shape)).argsort(axis=0)
            levels = ((order + rng.random(order.shape)) / paths).reshape(len(table), -1)
            drawn = _one_step(panel, params, levels, found)
            if len(rows := np.flatnonzero(~np.isnan(drawn).all(axis=1))):
                table = _with_draws(coding, table, rows, drawn)
        return found, table

    def _copied(self, paths: int) -> tuple[Coding, pd.DataFrame]:
        """Make each path of a unit a unit of its own, of the same kind."""
        coding, spec = self.coding, self.coding.spec
        schedule = place_in_time(coding, self.table, self.time, for_fitting=False)[1]
        order = np.lexsort((schedule.occasion, schedule.unit))
        rows = with_lags(coding, self.table, schedule).iloc[order]
        # Only a lagged response's first value is summed up, so any will do for the later ones.
        by_unit = rows.groupby(schedule.unit[order])
        rows = with_columns(rows, {n: by_unit[n].ffill().array for n in coding.lagged_responses})
        names = [name for k in range(len(coding.terms)) for name in coding.covariate_columns(k)]
        if len(rows := rows[has_values(rows, names)]):
            coding = with_means_held(coding, rows)[0]

        def for_all_paths(encoder: Encoder) -> Encoder:
            states: dict[str, dict] = dict(encoder.states)
            for name in (name for name in states if name.startswith(PREFIXES)):
                units = [u if len(spec.group_columns) > 1 else (u,) for u in states[name]["units"]]
                states[name] = {
                    "units": [(*unit, k) for k in range(paths) for unit in units],
                    "means": np.tile(states[name]["means"], paths),
                }
            return replace(encoder, states=states)

        path, count = free_name("path", self.table), len(self.table)
        table = self.table.iloc[np.tile(np.arange(count), paths)].reset_index(drop=True)
        coding = replace(
            coding,
            spec=replace(spec, group=(*spec.group_columns, path)),
            covariates=tuple(map(for_all_paths, coding.covariates)),
            latent={name: for_all_paths(each) for name, each in coding.latent.items()},
        )
        return coding, with_columns(table, {path: np.arange(paths).repeat(count)})


def _one_step(panel: Panel, params: Params, levels: Floats, found: Floats) -> Floats:
    """Return each wanted row's quantile at its `levels`, and put all paths' pooled in `found`."""
    drawn = np.full(levels.shape, np.nan)
    for mixture, own, at in stages(panel, params, np.isnan(panel.data.y), inclusive=False):
        row, response = panel.row[at], panel.data.response[at]
        pool = np.full(len(mixture.arrays.data.y), -1)
        pool[own] = np.arange(len(own))
        drawn[row, response] = pooled_quantiles(mixture, 1.0, pool, levels[row, response])
        cell = np.ravel_multi_index((row % len(found), response), found.shape)
        cells, pool[own] = np.unique(cell, return_inverse=True)
        qtl = panel.data.qtl[cells % found.shape[1]]
        found.flat[cells] = pooled_quantiles(mixture, 1.0, pool, qtl)
    return drawn


def _with_draws(coding: Coding, table: pd.DataFrame, rows: Ints, drawn: Floats) -> pd.DataFrame:
    written = with_responses(coding, table.iloc[rows], drawn[rows])[0]
    if lacking := [name for name in coding.response_columns if name not in written]:
        raise ValueError(
            f"To feed draws back, the left side must be undone to give {lacking[0]!r}, and it "
            "cannot be. Add it to the data as a column of its own, and lag that."
        )
    names = coding.response_columns
    return with_columns(table, {n: table[n].astype(np.float64).fillna(written[n]) for n in names})
