"""Build the `Panel`: a table's usable rows as plain arrays, sorted by unit and occasion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .arrays import Chains, ErrorDesign, Floats, Ints, Patterns, Regression
from .checks import check_limits, check_table, require_identified, require_units
from .coding import Coding
from .design.chains import link_observations, usual_gaps
from .design.clusters import cluster_keys, number_clusters
from .design.follow_up import read_left, require_one_end
from .design.hazard import read_fates
from .design.lags import require_shared_occasions, with_lags
from .design.latent import latent_designs
from .design.leaving import Visits, leaving_at_visits, leaving_in_time
from .design.observations import Schedule, choose_observations, place_in_time
from .design.rank import triangular_factor
from .design.recording import as_typed
from .design.regression import read_regression, read_responses
from .design.spread import error_design
from .design.unread import fill_unread
from .extras import Extras
from .specification import Specification
from .table import Mask, Table, as_frame, select_columns
from .time.calendar import has_own_times, require_moves
from .units import Sampling, read_sampling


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
    row_time: Floats  # (row of `table`,) on the calendar's scale
    extras: Extras
    limits: Floats | None  # (2, observation) beyond which a response is censored
    left: Mask | None  # (row of `table`,) whether its unit left; only with dropout=
    ends: Floats | None = None  # (unit,) when its follow-up ended; only with followed_until=
    offset: Floats | None = None  # (observation,) what has been taken off the table's responses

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
        # States and errors share out one persistence, so they must keep one clock.
        if self.spec.occasions == "visits" or (self.spec.m > 1 and not self.coding.has_rates):
            clock = self.occasion.astype(np.float64)
        return error_design(self.coding, self.data, self.chains, clock)

    @cached_property
    def censored(self) -> Mask:
        """Mark the observations at their lower limit, and those at their upper one."""
        interval = self.extras.interval
        if interval is None or self.limits is None:
            return np.zeros((2, len(self.row)), bool)
        return np.isinf(interval) & (self.data.y == self.limits)

    @property
    def visits(self) -> Visits:
        return Visits(self.row, self.unit, self.occasion, self.row_time[self.row])

    def at(self, level: float) -> "Panel":
        """Return the same panel of one response at another quantile."""
        data = self.data._replace(qtl=np.array([level]))
        return self._under(replace(self.spec, qtl=(level,)), data)

    def resized(self, G: int, m: int) -> "Panel":
        """Return the panel for other numbers of classes, each above 1 only if it was so before."""
        assert (G > 1, m > 1) == (self.spec.G > 1, self.spec.m > 1)
        moved = self._under(replace(self.spec, G=G, m=m), self.data)
        require_units(moved)
        return moved

    def _under(self, spec: Specification, data: Regression) -> "Panel":
        moved = replace(self, coding=replace(self.coding, spec=spec), data=data)
        known = vars(self).keys() & {"factor", "factors", "censored"}
        vars(moved).update({name: vars(self)[name] for name in known}, errors=self.errors)
        return moved

    def without_remainder(self) -> "Panel":
        extras = self.extras._replace(effects=None)
        return replace(self, coding=self.coding.without_remainder(), extras=extras)

    def exact(self, y: Floats) -> "Panel":
        """Return the panel with these responses, none of them an interval."""
        return replace(
            self, data=self.data._replace(y=y), extras=self.extras._replace(interval=None)
        )

    def shifted(self, offset: Floats) -> "Panel":
        """Return the panel with `offset` taken off each response."""
        total = offset if self.offset is None else self.offset + offset
        moved = replace(self, data=self.data._replace(y=self.data.y - offset), offset=total)
        vars(moved).update(errors=self.errors, censored=self.censored)
        return moved

    def given_clusters(self, offset: Floats) -> "Panel":
        """Return the panel of clusters whose effects are known, and add this `offset`."""
        return replace(self, extras=self.extras._replace(cluster_effects=None)).shifted(offset)


def read_panel(spec: Specification, data: Table) -> Panel:
    """Learn a model's coding from a user's table, and check that the model can be fitted to it."""
    frame = as_frame(data)
    coding = Coding.of(spec, frame.columns)
    table = select_columns(frame, coding.uses())
    check_table(coding, table)
    check_limits(coding, frame, table)
    coding, schedule = place_in_time(coding, table)
    require_shared_occasions(coding, schedule)
    table = as_typed(coding, fill_unread(coding, table, schedule))
    panel = assemble(coding, table, schedule)
    if spec.m > 1 and spec.errors == "flexible" and _is_in_real_time(panel):
        return read_panel(_continuous(panel), frame)
    if spec.dropout is not None and spec.dropped is None and spec.followed_until is None:
        require_one_end(coding, table, schedule)
    require_identified(panel)
    assert panel.coding.calendar is not None
    require_moves(spec, panel.coding.calendar, panel.unit, panel.occasion)
    require_units(panel)
    return panel


def _is_in_real_time(panel: Panel) -> bool:
    calendar = panel.coding.calendar
    assert calendar is not None
    return calendar.scale != "levels" and has_own_times(
        panel.spec, calendar, panel.unit, panel.occasion
    )


def _continuous(panel: Panel) -> Specification:
    """Units that mostly enter a usual gap or more after the first have no common start."""
    time = panel.row_time[panel.row]
    gaps, entries = np.diff(time)[np.diff(panel.unit) == 0], time[panel.chains.first[:-1]]
    is_staggered = np.median(entries) - time.min() > np.median(gaps[gaps > 0])
    start = "entry" if is_staggered else panel.spec.chain_start
    return replace(panel.spec, occasions="continuous", chain_start=start)


def build_panel(
    coding: Coding, table: pd.DataFrame, wanted: Mask | None = None, left: Mask | None = None
) -> Panel:
    """Place the rows of `table` in time, and `assemble` them."""
    coding, schedule = place_in_time(coding, table, for_fitting=wanted is None)
    return assemble(coding, table, schedule, wanted, left)


def assemble(
    coding: Coding,
    table: pd.DataFrame,
    schedule: Schedule,
    wanted: Mask | None = None,
    left: Mask | None = None,
) -> Panel:
    """Encode `table`, learning the coding from it if that is still blank.

    Each row marked in `wanted` also gets an observation with a NaN response, ahead of the
    responses at its occasion. It leaves the likelihood alone, and is where predictions are read.
    `left` marks the rows of the units that left. If no row is wanted, the table can show that.
    """
    spec, table = coding.spec, with_lags(coding, table, schedule)
    if spec.dropout is not None and wanted is None and left is None and not spec.followed_until:
        left = read_left(coding, table, schedule)
    row, response, seen = choose_observations(coding, table, wanted, schedule)
    kept, unit = np.unique(schedule.unit[row], return_inverse=True)
    units, occasion = schedule.units[kept], schedule.occasion[row]

    coding, y, interval, limits = read_responses(coding, table, row, response, seen)
    coding, data = read_regression(coding, table, row, response, y)
    effects = [coding.place_of[column] for column in coding.effects]
    extras = Extras(data.design[effects] if effects else None, interval)
    if spec.random_cluster:
        columns = data.design[[coding.place_of[column] for column in coding.cluster_effects]]
        cluster = number_clusters(cluster_keys(spec, table, row, unit))[unit]
        extras = extras._replace(cluster_effects=columns, cluster=cluster)
    visits, ends = Visits(row, unit, occasion, schedule.time[row]), None
    if spec.followed_until is not None and spec.time is not None:
        fates = read_fates(coding, table, schedule, is_new=wanted is not None)
        left, ends = fates.cause[schedule.unit] >= 0, fates.end[kept]
        fates = fates._replace(end=ends, cause=fates.cause[kept])
        coding, extras = leaving_in_time(coding, table, data, visits, fates, extras)
    elif left is not None:
        coding, extras = leaving_at_visits(coding, table, data, visits, left[row], extras)
    coding, designs = latent_designs(coding, table, row, unit, units)
    entry = schedule.entry[kept]
    chains, patterns = link_observations(unit, occasion * (spec.m > 1), entry, designs)
    if coding.has_rates:
        times = table[spec.time].iloc[row]
        extras = extras._replace(gap=usual_gaps(coding, times, visits.time, chains))
    if wanted is not None:
        spec = replace(spec, weights=None, cluster=None, strata=None)
    sampling = read_sampling(spec, table, row, unit, units)
    return Panel(
        coding=coding,
        table=table,
        data=data,
        chains=chains,
        patterns=patterns,
        sampling=sampling,
        units=units,
        unit=unit,
        occasion=occasion,
        row=row,
        row_time=schedule.time,
        extras=extras,
        limits=limits,
        left=left,
        ends=ends,
    )
