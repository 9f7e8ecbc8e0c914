"""Build the `Panel`: a table's usable rows as plain arrays, sorted by unit and occasion."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Chains, Floats, Ints, Patterns, Regression
from .calendar import learn_calendar, require_shared_times
from .chains import link_observations
from .coding import Coding
from .encoder import Encoder
from .formula import term_columns
from .rank import require_full_rank, triangular_factor
from .specification import Specification
from .table import as_frame, listing, numbers, require_complete, select_columns, show
from .units import Sampling, number_labels, read_sampling, require_constant, unit_column


@dataclass(frozen=True)
class Panel:
    """The arrays that the kernels read, and the way back from them to the user's table."""

    coding: Coding
    table: pd.DataFrame  # the columns in use, with every row of the input
    data: Regression
    chains: Chains
    patterns: Patterns
    sampling: Sampling
    units: pd.Index
    unit: Ints  # (observation,)
    occasion: Ints  # (observation,)
    row: Ints  # (observation,) position in `table`

    @property
    def spec(self) -> Specification:
        return self.coding.spec

    @cached_property
    def factor(self) -> Floats:
        """Return R of the design's QR factorisation: all that its columns' geometry needs."""
        return triangular_factor(self.data.design.T)

    def shifted(self, offset: Floats) -> "Panel":
        """Return the panel with `offset` taken off each response."""
        return replace(self, data=self.data._replace(y=self.data.y - offset))


def read_panel(spec: Specification, data: Any) -> Panel:
    """Learn a model's coding from a user's table, and check that the model can be fitted to it."""
    frame = as_frame(data)
    coding = Coding.of(spec, frame.columns)
    panel = build_panel(coding, select_columns(frame, coding.uses()))
    _require_identified(panel)
    between_visits = np.diff(panel.occasion)[np.diff(panel.unit) == 0]
    assert panel.coding.calendar is not None
    require_shared_times(spec, panel.coding.calendar, between_visits[between_visits > 0])
    if len(panel.units) < spec.G:
        raise ValueError(
            f"G={spec.G} asks for more components than there are units ({len(panel.units)}). "
            f"Lower G, or check that group={spec.group!r} identifies the units."
        )
    return panel


def build_panel(coding: Coding, table: pd.DataFrame, wanted: Any = None) -> Panel:
    """Encode `table`, learning the coding from it if that is still blank.

    Each row marked in `wanted` also gets an observation with a NaN response, ahead of the
    responses at its occasion. It leaves the likelihood alone, and is where predictions are read.
    """
    spec = coding.spec
    if len(table) == 0:
        raise ValueError("The data has no rows.")
    row_unit, units = number_labels(unit_column(spec, table))
    coding, row_occasion = _place_in_time(coding, table, row_unit, units, wanted is None)

    row, response, seen = _observations(coding, table, wanted)
    order = np.lexsort((response, seen, row_occasion[row], row_unit[row]))
    row, response, seen = row[order], response[order], seen[order]
    kept, unit = np.unique(row_unit[row], return_inverse=True)
    units, occasion = units[kept], row_occasion[row]

    coding, data = _regression(coding, table, row, response, seen)
    coding, designs = _latent_designs(coding, table, row, unit, units)
    entry = np.zeros(len(kept), np.int64)
    if spec.chain_start == "entry":
        entry = pd.Series(row_occasion).groupby(row_unit).min().to_numpy()[kept]
    chains, patterns = link_observations(unit, occasion * (spec.m > 1), entry, designs)
    if wanted is not None:
        spec = replace(spec, weights=None, cluster=None, strata=None)
    sampling = read_sampling(spec, table, row, unit, units)
    return Panel(coding, table, data, chains, patterns, sampling, units, unit, occasion, row)


def row_status(coding: Coding, table: pd.DataFrame, response: int) -> tuple[Any, Any]:
    """Mark the rows that have this response, and those that have all its covariates."""
    outcome, covariates = coding.outcomes[response].columns, covariate_columns(coding, response)
    has_response = table[outcome].notna().all(axis=1).to_numpy()
    return has_response, table[covariates].notna().all(axis=1).to_numpy()


def covariate_columns(coding: Coding, response: int) -> list[str]:
    latent = [term for terms in coding.latent_terms.values() for term in terms]
    return term_columns([*coding.terms[response].terms, *latent])


def _observations(coding: Coding, table: pd.DataFrame, wanted: Any) -> tuple[Ints, Ints, Any]:
    """Return each observation's row, its response, and whether it is seen or only wanted."""
    parts = []
    for k, outcome in enumerate(coding.outcomes):
        has_response, complete = row_status(coding, table, k)
        seen = np.flatnonzero(complete & has_response)
        rows = seen if wanted is None else np.r_[seen, np.flatnonzero(complete & wanted)]
        if len(rows) == 0:
            names = [*outcome.columns * (wanted is None), *covariate_columns(coding, k)]
            raise ValueError(
                "No row can be used: each lacks a value in "
                f"{listing(name for name in names if table[name].hasnans)}. Fill those in, or "
                "take the emptiest column out of the model."
            )
        parts.append((rows, np.full(len(rows), k), np.arange(len(rows)) < len(seen)))
    row, response, is_seen = map(np.concatenate, zip(*parts, strict=True))
    return row, response, is_seen


def _require_identified(panel: Panel) -> None:
    coding = panel.coding
    for k, encoder in enumerate(coding.covariates):
        y = panel.data.y[panel.data.response == k]
        require_full_rank(panel.factor[:, coding.places(k)], len(y), encoder.labels, "the formula")
        if np.ptp(y) == 0:
            raise ValueError(
                f"The response {coding.responses[k]!r} is constant ({y[0]:g}) in every row used, "
                "so it has no distribution to model. Check the column and any filter on the rows."
            )
    for name, encoder in coding.latent.items():
        require_full_rank(getattr(panel.patterns, name), len(panel.row), encoder.labels, f"{name}=")


def _place_in_time(
    coding: Coding, table: pd.DataFrame, unit: Ints, units: pd.Index, unique: bool
) -> tuple[Coding, Ints]:
    """Give every row its occasion, and if `unique` refuse two rows of one unit at one occasion."""
    spec = coding.spec
    if spec.time is None:
        times = pd.Series(unit).groupby(unit).cumcount()
    else:
        times = table[spec.time]
        require_complete(times, "time")
    calendar = coding.calendar or learn_calendar(spec, times)
    # Without states only the order of times matters, so any time will do in new data.
    reader = calendar if spec.m > 1 or coding.calendar is None else replace(calendar, rule="visits")
    occasion = reader.occasions(times, unit)

    order = np.lexsort((occasion, unit))
    repeats = (np.diff(unit[order]) == 0) & (np.diff(occasion[order]) == 0)
    if unique and repeats.any():
        first, second = order[np.argmax(repeats) :][:2]
        rows = f"rows {show(table.index[first])} and {show(table.index[second])}"
        if times.iloc[first] != times.iloc[second]:
            raise ValueError(
                f"Unit {show(units[unit[first]])} has two rows in one occasion ({rows}, at times "
                f"{show(times.iloc[first])} and {show(times.iloc[second])}). Use a shorter "
                'period=, or occasions="visits".'
            )
        raise ValueError(
            f"Unit {show(units[unit[first]])} has two rows at time {show(times.iloc[first])} "
            f"({rows}). Each ({spec.group}, {spec.time}) pair must be unique: drop the repeated "
            f"row, or check that time={spec.time!r} is the column that numbers the visits."
        )
    return replace(coding, calendar=calendar), occasion


def _regression(
    coding: Coding, table: pd.DataFrame, row: Ints, response: Ints, seen: Any
) -> tuple[Coding, Regression]:
    y, matrices, outcomes, covariates = np.full(len(row), np.nan), [], [], []
    for k, (outcome, encoder) in enumerate(zip(coding.outcomes, coding.covariates, strict=True)):
        name, mine = coding.responses[k], response == k
        if (mine & seen).any():
            if name in table:
                numbers(table[name], "response")
            values, outcome = _encode(coding.spec, outcome, table, row[mine & seen])
            if values.shape[1] != 1:
                raise ValueError(f"The response {name!r} must be one column of numbers.")
            y[mine & seen] = values[:, 0]
        matrix, encoder = _encode(coding.spec, encoder, table, row[mine])
        matrices.append(matrix)
        outcomes.append(outcome)
        covariates.append(encoder)

    coding = replace(coding, outcomes=tuple(outcomes), covariates=tuple(covariates))
    design = np.zeros((len(coding.columns), len(row)))
    masks = [response == k for k in range(len(matrices))] if len(matrices) > 1 else [slice(None)]
    for target, column in zip(design, coding.columns, strict=True):
        target[masks[column.response]] = matrices[column.response][:, column.position]
    fixed, tc, _ = coding.blocks
    return coding, Regression(y, design, len(fixed), len(tc), response, np.array(coding.spec.qtl))


def _encode(
    spec: Specification, encoder: Encoder, table: pd.DataFrame, row: Ints
) -> tuple[Floats, Encoder]:
    """Encode each row once, however many observations share it, and in the panel's order."""
    which, distinct = pd.factorize(row)
    units = None if spec.group is None else unit_column(spec, table).iloc[distinct]
    matrix, encoder = encoder.encode(table[encoder.columns].iloc[distinct], units)
    return (matrix if len(distinct) == len(row) else matrix[which]), encoder


def _latent_designs(
    coding: Coding, table: pd.DataFrame, row: Ints, unit: Ints, units: pd.Index
) -> tuple[Coding, dict[str, Floats]]:
    """Return an (observation, term) design for each latent formula that has covariates."""
    designs, encoders = {}, {}
    for name, encoder in coding.latent.items():
        designs[name], encoders[name] = _encode(coding.spec, encoder, table, row)
    if "membership" in designs:
        labels = encoders["membership"].labels
        for label, values in zip(labels, designs["membership"].T, strict=True):
            require_constant(pd.Series(values, name=label), unit, units, "membership=")
    return replace(coding, latent=encoders), designs
