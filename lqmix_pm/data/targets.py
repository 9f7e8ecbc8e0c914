"""Rows to predict, laid out in one panel with what is known of their units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lqmix_pm.warning import warn

from .arrays import Floats, Ints
from .codes import check_new_codes
from .coding import Coding
from .design.lags import behind_lags
from .design.observations import place_in_time
from .design.recording import as_typed
from .design.unread import fill_unread
from .panel import Panel, assemble, build_panel
from .table import Mask, Table, as_frame, find_column, listing, select_columns, with_columns
from .time.calendar import Calendar
from .units import unit_column


@dataclass(frozen=True)
class Targets:
    panel: Panel
    index: pd.Index  # of the rows asked for
    observation: Ints  # the panel's observations that stand for them
    row: Ints  # the position of each in `index`
    history: Ints | None = None  # with new rows, those of the fit's table that precede them
    fitted: Panel | None = None  # the fit's own, which tells of their clusters' effects

    def by_row(self, values: Floats | Ints) -> Floats:
        """Lay (..., target) values out as (..., row, response), with NaN for unusable rows."""
        table = np.full((*values.shape[:-1], len(self.index), len(self.panel.data.qtl)), np.nan)
        table[..., self.row, self.panel.data.response[self.observation]] = values
        return table


def own_targets(panel: Panel) -> Targets:
    """Return the rows that the model was fitted to."""
    everyone = np.ones(len(panel.table), bool)
    return _targets(build_panel(panel.coding, panel.table, everyone, panel.left), 0)


def new_targets(
    coding: Coding, data: Table, history: pd.DataFrame | None, left: Mask | None = None
) -> Targets:
    """Return the rows of `data`. Its responses, if it has any, join the fit's `history`.

    `left` marks the rows of the history whose units left the study.
    """
    spec, frame = coding.spec, as_frame(data)
    present = {name for name in coding.uses() if find_column(frame, name) is not None}
    needed = {name for k in range(len(coding.terms)) for name in coding.covariate_columns(k)}
    lags = [name for name in coding.lags if name in frame]  # these are taken as they are given
    if has_to_look_back := len(lags) < len(coding.lags):
        sources = set(behind_lags(coding, set(coding.lags) - set(lags)))
        needed |= {*sources, *spec.group_columns} - set(coding.response_columns)
    needed |= {spec.time} if (spec.m > 1 or has_to_look_back) and spec.time else set()
    needed |= set(spec.group_columns) if present & set(spec.group_columns) else set()
    uses = {name: use for name, use in coding.uses().items() if name in needed | present}
    uses |= dict.fromkeys(lags, "The formula")
    table = as_typed(coding, select_columns(frame, uses))
    left_sides = [name for outcome in coding.outcomes for name in outcome.columns]
    table = with_columns(table, {name: np.nan for name in left_sides if name not in table})

    if not present & set(spec.group_columns):  # every row is then a new unit
        coding, history = replace(coding, spec=replace(spec, group=None)), None
    if spec.time not in present:  # without states, a row then comes after all that is known
        by_order = Calendar("visits", "number", np.zeros(1), 1.0)
        coding = replace(coding, spec=replace(coding.spec, time=None), calendar=by_order)
    parts, gone, same = [table], np.zeros(len(table), bool), np.zeros(0, bool)
    if history is not None and (spec.kind != "HOM" or has_to_look_back) and len(table) > 0:
        same = _same_units(coding, table, history)
        # Columns that only responses need stay with the history, unless new responses lack them.
        extra = [*spec.limit_columns, *(coding.dropout.columns if coding.dropout else ())]
        extra = [name for name in extra if name not in coding.lags]
        lasting = filter(None, [spec.cluster, spec.strata, spec.followed_until, spec.dropped])
        kept = [*table, *extra, *lasting]
        if table[left_sides].notna().any(axis=None):
            select_columns(frame, {name: coding.uses()[name] for name in extra})
        parts.insert(0, history.loc[same, list(dict.fromkeys(kept))])
        gone = gone if left is None else np.r_[left[same], gone]
    parts = [part for part in parts if len(part)] or [table]
    panel = _joined(coding, parts, gone if coding.dropout else None)
    targets = _targets(panel, len(panel.table) - len(table))
    lacking = np.isnan(targets.by_row(np.zeros(len(targets.row)))).any(axis=1)
    if lacking.any():
        rows = panel.table.iloc[len(panel.table) - len(table) :][lacking]
        columns = [n for n in [*uses, *coding.lags] if n in needed and rows[n].hasnans]
        if not set(columns) <= set(coding.lags):  # a unit's first rows always lack those
            count = lacking.sum()
            warn(f"{count} row(s) lack a value in {listing(columns)}, so their result is NaN.")
    return replace(targets, index=frame.index, history=np.flatnonzero(same))


def _same_units(coding: Coding, table: pd.DataFrame, history: pd.DataFrame) -> Mask:
    """Mark the fit's rows of the units in `table`."""
    spec = coding.spec
    for name in spec.group_columns:
        check_new_codes(history[name], table[name])
    known, given = unit_column(spec, history), unit_column(spec, table)
    same = known.isin(given)
    if spec.time is None:  # rows cannot be matched, so a unit's new responses replace its history
        answered = [table[each.columns].notna().all(axis=1) for each in coding.outcomes]
        same &= ~known.isin(given[np.any(answered, axis=0)]).to_numpy()
    return same.to_numpy()


def _joined(coding: Coding, parts: list[pd.DataFrame], left: Mask | None) -> Panel:
    """Return the panel of all the parts, in which the last one's rows are wanted."""
    table, time = pd.concat(parts), None
    if coding.spec.time is not None and coding.calendar is not None and len(table) > 0:
        # Each part is read alone: one may have text or a time zone where the other has not.
        time = np.concatenate([coding.calendar.numbers(part[coding.spec.time]) for part in parts])
    coding, schedule = place_in_time(coding, table, time, for_fitting=False)
    skipped = len(table) - len(parts[-1])
    if (filled := fill_unread(coding, table, schedule)) is not table:
        table = pd.concat([table.iloc[:skipped], filled.iloc[skipped:]])  # the fit's rows stay
    return assemble(coding, table, schedule, np.arange(len(table)) >= skipped, left)


def _targets(panel: Panel, skipped: int) -> Targets:
    observation = np.flatnonzero(np.isnan(panel.data.y))
    index = panel.table.index[skipped:]
    return Targets(panel, index, observation, panel.row[observation] - skipped)
