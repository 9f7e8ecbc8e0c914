"""Rows to predict, laid out in one panel with what is known of their units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..warning import warn
from .arrays import Ints
from .coding import Coding
from .formula import term_columns
from .panel import Panel, build_panel
from .table import as_frame, listing, select_columns


@dataclass(frozen=True)
class Targets:
    panel: Panel
    index: pd.Index  # of the rows asked for
    observation: Ints  # the panel's observations that stand for them
    row: Ints  # the position of each in `index`

    def by_row(self, values: Any) -> Any:
        """Lay (..., target) values out as (..., row, response), with NaN for unusable rows."""
        table = np.full((*values.shape[:-1], len(self.index), len(self.panel.data.qtl)), np.nan)
        table[..., self.row, self.panel.data.response[self.observation]] = values
        return table


def own_targets(panel: Panel) -> Targets:
    """Return the rows that the model was fitted to."""
    return _targets(panel.coding, panel.table, len(panel.table))


def new_targets(coding: Coding, data: Any, history: pd.DataFrame | None) -> Targets:
    """Return the rows of `data`. Its responses, if it has any, join the fit's `history`."""
    spec, frame = coding.spec, as_frame(data)
    needed = set(term_columns(term for each in coding.terms for term in each.terms))
    needed |= {name for terms in coding.latent_terms.values() for name in term_columns(terms)}
    needed |= {spec.time} if spec.m > 1 and spec.time is not None else set()
    uses = {name: use for name, use in coding.uses().items() if name in needed or name in frame}
    table = select_columns(frame, uses)
    table = table.assign(**{name: np.nan for name in coding.response_columns if name not in table})

    if spec.group not in table:  # every row is then a new unit
        coding, history = replace(coding, spec=replace(spec, group=None)), None
    if spec.time not in table:  # without states, a row then comes after all that is known
        coding = replace(coding, spec=replace(coding.spec, time=None), calendar=_by_order(coding))
    count = len(table)
    if history is not None and spec.kind != "HOM" and count > 0:
        table = _with_history(coding, table, history)
    targets = _targets(coding, table, count)
    lacking = np.isnan(targets.by_row(np.zeros(len(targets.row)))).any(axis=1)
    if lacking.any():
        columns = [name for name in uses if name in needed and table[name].iloc[-count:].hasnans]
        warn(f"{lacking.sum()} row(s) lack a value in {listing(columns)}, so their result is NaN.")
    return replace(targets, index=frame.index)


def _by_order(coding: Coding) -> Any:
    assert coding.calendar is not None
    return replace(coding.calendar, rule="visits", scale="number", levels=())


def _with_history(coding: Coding, table: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """Put the fit's rows of the same units first, so that each occasion counts once."""
    group, time, outcomes = coding.spec.group, coding.spec.time, coding.response_columns
    known, given = (pd.Series(each[group].astype(object).unique()) for each in (history, table))
    disguised = given[~given.isin(known) & given.map(str).isin(known.map(str))]
    if len(disguised):
        raise ValueError(
            f"Unit {listing(disguised, 1)} is text in one table and a number in the other, so it "
            f"would be taken for a new unit. Give the column {group!r} the type it had in the fit."
        )
    history = history.loc[history[group].isin(table[group]).to_numpy(), list(table.columns)]
    if time is None:  # rows cannot be matched, so a unit's new responses replace its history
        answered = table.loc[table[outcomes].notna().any(axis=1).to_numpy(), group]
        history = history[~history[group].isin(answered).to_numpy()]
    if len(history) == 0:
        return table
    joined = pd.concat([history, table])
    if time is not None:
        slot = pd.factorize(pd.MultiIndex.from_frame(joined[[group, time]]))[0]
        for name in outcomes:
            # The latest value counts, in the first row that has it: a repeat of a known response
            # says nothing new, even beside changed covariates.
            values = pd.Series(joined[name].to_numpy())
            latest = values.eq(values.groupby(slot).transform("last"))
            joined[name] = values.where(latest & latest.groupby(slot).cumsum().eq(1)).to_numpy()
    return joined


def _targets(coding: Coding, table: pd.DataFrame, count: int) -> Targets:
    """Make targets of the last `count` rows."""
    skipped = len(table) - count
    panel = build_panel(coding, table, np.arange(len(table)) >= skipped)
    observation = np.flatnonzero(np.isnan(panel.data.y))
    return Targets(panel, table.index[skipped:], observation, panel.row[observation] - skipped)
