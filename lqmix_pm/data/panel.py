"""Build the `Panel`: a table's usable rows as plain arrays, sorted by unit and occasion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .arrays import Chains, ErrorDesign, Floats, Ints, Patterns, Regression
from .codes import check_codes, check_row_labels
from .coding import Coding
from .design.chains import link_observations
from .design.dropout import fates, hazard_design, last_responses, read_left
from .design.intervals import read_intervals
from .design.rank import (
    redundant_columns,
    require_full_rank,
    require_independent,
    triangular_factor,
)
from .design.spread import error_design
from .extras import Extras
from .formula.encoder import Encoder
from .formula.parser import ResponseTerms
from .numeric import ranked
from .specification import Specification
from .table import Mask, Rows, Table, as_frame, listing, numbers, select_rows, show
from .time.calendar import learn_calendar, require_moves
from .units import Sampling, number_units, read_sampling, require_constant, unit_column


@dataclass(frozen=True)
class Panel:
    """The arrays that the kernels read, and the way back from them to the user's table."""

    coding: Coding
    source: Rows  # the columns in use, with every row of the input
    data: Regression
    chains: Chains
    patterns: Patterns
    sampling: Sampling
    units: pd.Index
    unit: Ints  # (observation,)
    occasion: Ints  # (observation,)
    row: Ints  # (observation,) position in `table`
    row_time: Floats  # (row of `table`,) on the calendar's scale
    extras: Extras
    limits: Floats | None  # (2, observation) beyond which a response is censored
    left: Mask | None  # (row of `table`,) whether its unit left; only with dropout=

    @property
    def table(self) -> pd.DataFrame:
        return self.source.frame

    @property
    def spec(self) -> Specification:
        return self.coding.spec

    @cached_property
    def factor(self) -> Floats:
        """Return R of the design's QR factorisation: all that its columns' geometry needs."""
        return triangular_factor(self.data.design.T)

    @cached_property
    def factors(self) -> list[Floats]:
        """Return the same of each response's own terms, in the order of its formula."""
        places = map(self.coding.places, range(len(self.coding.terms)))
        return [triangular_factor(self.factor[:, each]) for each in places]

    @cached_property
    def errors(self) -> ErrorDesign | None:
        """Return what flexible errors may depend on. The ALD depends on nothing."""
        if self.spec.errors == "ald":
            return None
        clock = self.row_time[self.row] if self.spec.time else np.full(len(self.row), np.nan)
        if self.spec.occasions == "visits":
            clock = self.occasion.astype(np.float64)
        return error_design(self.coding, self.data, self.chains, clock)

    @cached_property
    def censored(self) -> Mask:
        """Mark the observations at their lower limit, and those at their upper one."""
        reach = self.extras.reach
        if reach is None or self.limits is None:
            return np.zeros((2, len(self.row)), bool)
        return np.isinf(reach) & (self.data.y == self.limits)

    def at(self, level: float) -> "Panel":
        """Return the same panel of one response at another quantile."""
        data = self.data._replace(qtl=np.array([level]))
        return self._under(replace(self.spec, qtl=(level,)), data)

    def resized(self, G: int, m: int) -> "Panel":
        """Return the panel for other numbers of classes, each above 1 only if it was so before."""
        assert (G > 1, m > 1) == (self.spec.G > 1, self.spec.m > 1)
        moved = self._under(replace(self.spec, G=G, m=m), self.data)
        _require_units(moved)
        return moved

    def _under(self, spec: Specification, data: Regression) -> "Panel":
        moved = replace(self, coding=replace(self.coding, spec=spec), data=data)
        known = vars(self).keys() & {"factor", "factors", "censored"}
        vars(moved).update({name: vars(self)[name] for name in known}, errors=self.errors)
        return moved

    def exact(self, y: Floats) -> "Panel":
        """Return the panel with these responses, none of them an interval."""
        return replace(self, data=self.data._replace(y=y), extras=self.extras._replace(reach=None))

    def shifted(self, offset: Floats) -> "Panel":
        """Return the panel with `offset` taken off each response."""
        moved = replace(self, data=self.data._replace(y=self.data.y - offset))
        vars(moved).update(errors=self.errors)
        return moved


def read_panel(spec: Specification, data: Table) -> Panel:
    """Learn a model's coding from a user's table, and check that the model can be fitted to it."""
    frame = as_frame(data)
    coding = Coding.of(spec, frame.columns)
    table = select_rows(frame, coding.uses())
    _check_codes(coding, table)
    panel = build_panel(coding, table)
    _require_identified(panel)
    assert panel.coding.calendar is not None
    require_moves(spec, panel.coding.calendar, panel.unit, panel.occasion)
    _require_units(panel)
    return panel


def _require_units(panel: Panel) -> None:
    if len(panel.units) < (spec := panel.spec).G:
        raise ValueError(
            f"G={spec.G} asks for more components than there are units ({len(panel.units)}). "
            f"Lower G, or check that group={spec.group!r} identifies the units."
        )


def build_panel(
    coding: Coding,
    table: pd.DataFrame | Rows,
    wanted: Mask | None = None,
    time: Floats | None = None,
    left: Mask | None = None,
) -> Panel:
    """Encode `table`, learning the coding from it if that is still blank.

    Each row marked in `wanted` also gets an observation with a NaN response, ahead of the
    responses at its occasion. It leaves the likelihood alone, and is where predictions are read.
    `time` holds the rows' times on the calendar's scale, if they have been read already. With
    wanted rows, a unit counts as having left only if `left` marks its last response.
    """
    spec, table = coding.spec, Rows.of(table)
    if len(table) == 0:
        raise ValueError("The data has no rows.")
    row_unit, units = number_units(spec, table)
    coding, time, row_occasion = _place_in_time(
        coding, table, row_unit, units, time, wanted is None
    )

    if spec.dropout is not None and wanted is None:
        when = row_occasion if spec.occasions == "grid" else time
        left = read_left(coding, table.frame, row_unit, units, when)

    row, response, seen = _observations(coding, table, wanted, [row_unit, row_occasion])
    order = np.lexsort((response, seen, row_occasion[row], row_unit[row]))
    row, response, seen = row[order], response[order], seen[order]
    kept, unit = ranked(row_unit[row])
    units, occasion = units if len(kept) == len(units) else units[kept], row_occasion[row]

    coding, y, reach, limits = _responses(coding, table, row, response, seen)
    coding, data = _regression(coding, table, row, response, y)
    effects = [coding.place_of[column] for column in coding.effects]
    extras = Extras(data.design[effects] if effects else None, reach)
    if left is not None and (fate := fates(unit, occasion, seen, left[row])).any():
        coding, hazard = read_hazard(coding, table.frame, data, row, unit, fate != 0)
        extras = extras._replace(hazard=hazard, fate=fate)
    coding, designs = _latent_designs(coding, table, row, unit, units)
    entry = np.zeros(len(kept), np.int64)
    if spec.chain_start == "entry":
        entry = pd.Series(row_occasion).groupby(row_unit).min().to_numpy()[kept]
    chains, patterns = link_observations(unit, occasion * (spec.m > 1), entry, designs)
    if wanted is not None:
        spec = replace(spec, weights=None, cluster=None, strata=None)
    sampling = read_sampling(spec, table, row, unit, units)
    return Panel(
        coding, table, data, chains, patterns, sampling, units, unit, occasion, row, time,
        extras, limits, left,
    )  # fmt: skip


def read_hazard(
    coding: Coding, table: pd.DataFrame, data: Regression, row: Ints, unit: Ints, at_risk: Mask
) -> tuple[Coding, Floats]:
    """Return `Extras.hazard`, which is zero where a unit is not `at_risk` of leaving."""
    assert coding.dropout is not None
    rows = table.iloc[row[at_risk]]
    last = last_responses(data.y, data.response, unit, len(data.qtl))
    units = unit_column(coding.spec, rows) if coding.dropout.needs_units else None
    terms, encoder = hazard_design(coding.dropout, rows, units, last[:, at_risk])
    design = np.zeros((len(terms), len(row)))
    design[:, at_risk] = terms
    return replace(coding, dropout=encoder), design


def row_status(coding: Coding, table: Rows, response: int) -> tuple[Mask, Mask]:
    """Mark the rows that have this response, and those that have all its covariates."""
    outcome, covariates = coding.outcomes[response].columns, coding.covariate_columns(response)
    return table.complete(outcome), table.complete(covariates)


def _check_codes(coding: Coding, table: Rows) -> None:
    spec, answered = coding.spec, np.zeros(len(table), bool)
    for outcome in coding.outcomes:
        answered |= table.complete(outcome.columns)
    if table.index.dtype == object:
        check_row_labels(table.index[answered])
    named = [(name, "group") for name in spec.group_columns]
    for name, argument in [*named, (spec.cluster, "cluster"), (spec.strata, "strata")]:
        if name is not None and not table.has_numbers(name):
            check_codes(table[name][answered], argument)


def _observations(
    coding: Coding, table: Rows, wanted: Mask | None, slot: list[Ints]
) -> tuple[Ints, Ints, Mask]:
    """Return each observation's row, its response, and whether it is seen or only wanted."""
    parts = []
    for k, outcome in enumerate(coding.outcomes):
        has_response, complete = row_status(coding, table, k)
        seen = np.flatnonzero(complete & has_response)
        rows = seen
        if wanted is not None:
            responses = table.frame[coding.own_columns[k]].iloc[seen]
            seen = seen[_latest(responses, [each[seen] for each in slot])]
            rows = np.r_[seen, np.flatnonzero(complete & wanted)]
        if len(rows) == 0:
            names = [*outcome.columns * (wanted is None), *coding.covariate_columns(k)]
            raise ValueError(
                "No row can be used: each lacks a value in "
                f"{listing(name for name in names if table[name].hasnans)}. Fill those in, or "
                "take the emptiest column out of the model."
            )
        parts.append((rows, np.full(len(rows), k), np.arange(len(rows)) < len(seen)))
    row, response, is_seen = map(np.concatenate, zip(*parts, strict=True))
    return row, response, is_seen


def _latest(responses: pd.DataFrame, slot: list[Ints]) -> Mask:
    """Mark one row for each unit and occasion: the first that has the latest response.

    A repeat of a known response says nothing new, even beside changed covariates.
    """
    responses = responses.reset_index(drop=True)
    latest = responses.eq(responses.groupby(slot).transform("last")).all(axis=1)
    return (latest & latest.groupby(slot).cumsum().eq(1)).to_numpy(bool)


def _require_identified(panel: Panel) -> None:
    coding = panel.coding
    for k, encoder in enumerate(coding.covariates):
        y = panel.data.y[panel.data.response == k]
        require_independent(panel.factors[k], len(y), encoder.labels, "the formula")
        if panel.spec.censored and panel.censored.any(axis=0)[panel.data.response == k].all():
            raise ValueError(
                f"censored= leaves no value of {coding.responses[k]!r} between its limits. They "
                "are in the units of its column: the lower first, and None where there is none."
            )
        if y.min() == y.max():
            raise ValueError(
                f"The response {coding.responses[k]!r} is constant ({y[0]:g}) in every row used, "
                "so it has no distribution to model. Check the column and any filter on the rows."
            )
    for name, encoder in coding.latent.items():
        require_full_rank(getattr(panel.patterns, name), len(panel.row), encoder.labels, f"{name}=")


def _place_in_time(
    coding: Coding,
    table: Rows,
    unit: Ints,
    units: pd.Index,
    time: Floats | None,
    unique: bool,
) -> tuple[Coding, Floats, Ints]:
    """Return each row's time and occasion. If `unique`, refuse two rows of a unit at one."""
    spec = coding.spec
    times = pd.Series(unit).groupby(unit).cumcount() if spec.time is None else table[spec.time]
    calendar = coding.calendar or learn_calendar(spec, times)
    # Without states only the order of times matters, so any time will do for a prediction.
    reader = calendar if spec.m > 1 or unique else replace(calendar, rule="visits")
    time = calendar.numbers(times) if time is None else time
    occasion = reader.occasions(time, unit, times)

    slot = unit * (occasion.max() + 1) + occasion
    order = slot.argsort(kind="stable")
    if unique and (repeats := slot[order[1:]] == slot[order[:-1]]).any():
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
            f"({rows}). Each ({', '.join(map(str, spec.group_columns))}, {spec.time}) pair must be "
            f"unique: drop the repeated row, or check that time={spec.time!r} is the column that "
            "numbers the visits. If units are numbered afresh at each site, give group= a list."
        )
    return replace(coding, calendar=calendar), time, occasion


def _responses(
    coding: Coding, table: Rows, row: Ints, response: Ints, seen: Mask
) -> tuple[Coding, Floats, Floats | None, Floats | None]:
    """Return each observation's response, its `Extras.reach` and its limits."""
    y, outcomes, spec = np.full(len(row), np.nan), list(coding.outcomes), coding.spec
    count = len(row) if spec.censored or spec.rounded else 0
    reach, limits = np.zeros((2, count)), np.full((2, count), [[-np.inf], [np.inf]])
    for k, name in enumerate(coding.responses):
        if not (mine := seen & (response == k)).any():
            continue
        if spec.has_intervals(k):
            found = read_intervals(coding, k, table.frame.iloc[row[mine]])
            y[mine], reach[:, mine], limits[:, mine], outcomes[k] = found
            continue
        if name in table:
            numbers(table[name], "response")
        values, outcomes[k] = _encode(spec, outcomes[k], table, row[mine])
        if values.shape[1] != 1:
            raise ValueError(f"The response {name!r} must be one column of numbers.")
        y[mine] = values[:, 0]
    coding = replace(coding, outcomes=tuple(outcomes))
    return coding, y, reach if reach.any() else None, limits if spec.censored else None


def _regression(
    coding: Coding, table: Rows, row: Ints, response: Ints, y: Floats
) -> tuple[Coding, Regression]:
    matrices, covariates = [], []
    for k, encoder in enumerate(coding.covariates):
        mine = response == k
        is_blank = not encoder.labels
        matrix, encoder = _encode(coding.spec, encoder, table, row[mine])
        if is_blank and (spare := _made_random(coding.terms[k], encoder, matrix)):
            matrix, encoder = np.delete(matrix, spare, axis=1), encoder.without(spare)
        matrices.append(matrix)
        covariates.append(encoder)

    coding = replace(coding, covariates=tuple(covariates))
    design = np.zeros((len(coding.columns), len(row)))
    masks = [response == k for k in range(len(matrices))] if len(matrices) > 1 else [slice(None)]
    for target, column in zip(design, coding.columns, strict=True):
        target[masks[column.response]] = matrices[column.response][:, column.position]
    fixed, tc, _ = coding.blocks
    return coding, Regression(y, design, len(fixed), len(tc), response, np.array(coding.spec.qtl))


def _made_random(terms: ResponseTerms, encoder: Encoder, matrix: Floats) -> list[int]:
    """Return the fixed columns that random terms replace, as the slope on t does one of bs(t)."""
    slopes = [term for term in terms.random if term.columns]
    candidates: list[int] = []
    for term in terms.terms if slopes else ():
        own = set(term.columns)
        if term not in terms.random and any(set(slope.columns) <= own for slope in slopes):
            candidates += places if len(places := encoder.positions([term])) > 1 else []
    return redundant_columns(matrix, candidates, encoder.positions(slopes)) if candidates else []


def _encode(
    spec: Specification, encoder: Encoder, table: Rows, row: Ints
) -> tuple[Floats, Encoder]:
    """Encode each row once, however many observations share it, and in the panel's order."""
    which, distinct = pd.factorize(row) if np.bincount(row).max() > 1 else (None, row)
    has_units = spec.group is not None and encoder.needs_units
    units = unit_column(spec, table).iloc[distinct] if has_units else None
    matrix, encoder = encoder.encode(table.take(distinct), units)
    return (matrix if which is None else matrix[which]), encoder


def _latent_designs(
    coding: Coding, table: Rows, row: Ints, unit: Ints, units: pd.Index
) -> tuple[Coding, dict[str, Floats]]:
    """Return an (observation, term) design for each latent formula that has covariates."""
    designs, encoders = {}, {}
    for name, encoder in coding.latent.items():
        designs[name], encoders[name] = _encode(coding.spec, encoder, table, row)
    if "membership" in designs:
        labels = encoders["membership"].labels
        for label, values in zip(labels, designs["membership"].T, strict=True):
            require_constant(pd.Series(values, name=label), unit, units, "membership=")
    return replace(coding, latent=encoders) if encoders else coding, designs
