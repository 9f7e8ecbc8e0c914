"""What a model used of its table, and what it left out."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints
from .design.follow_up import read_left
from .design.observations import Schedule, place_in_time, row_status
from .panel import Panel
from .table import Mask, has_values


@dataclass(frozen=True)
class Counts:
    n_rows: int
    n_units: int
    n_obs: int
    n_occasions: int
    missing_response: int  # rows that lack a response
    missing_covariate: int  # rows that have a response, but lack a covariate for it
    missing_by_column: dict[str, int]  # of the latter
    units_left_out: int
    complete: int  # units that stay, and miss no occasion
    dropped_out: int  # units that leave before follow-up ends
    with_gaps: int  # other units that lack an occasion before their last
    irregular: bool = False  # then `complete` counts the units that stay to the end
    censored: tuple[int, int] | None = None  # observations below and above; only with censored=
    lacking_lag: int = 0  # complete rows with no earlier one to take a lag from

    def lines(self, has_time: bool) -> list[str]:
        """Describe the missing data."""
        lines = []
        if has_time and self.irregular:
            lines.append(
                f"Units: {self.complete:,} complete follow-up, {self.dropped_out:,} drop out. "
                "Visits are at irregular times, so gaps are not counted."
            )
        elif has_time:
            lines.append(
                f"Units: {self.complete:,} complete, {self.dropped_out:,} drop out, "
                f"{self.with_gaps:,} have gaps or enter late."
            )
        if self.censored is not None:
            (below, above), share = self.censored, sum(self.censored) / self.n_obs
            lines.append(f"Censored rows: {below:,} below and {above:,} above, {share:.1%} in all.")
        if self.missing_response:
            lines.append(f"Rows with a missing response: {self.missing_response:,}.")
        if self.missing_covariate:
            lines.append(self.rows_left_out())
        if self.lacking_lag:
            lines.append(f"Rows with no earlier one to take a lag from: {self.lacking_lag:,}.")
        if self.units_left_out:
            lines.append(f"Units left out for having no usable row: {self.units_left_out:,}.")
        return lines

    def rows_left_out(self) -> str:
        by_column = ", ".join(
            f"{name}: {count:,}" for name, count in self.missing_by_column.items()
        )
        rows = "1 row is" if self.missing_covariate == 1 else f"{self.missing_covariate:,} rows are"
        return f"{rows} left out for missing covariates ({by_column})."


def count(panel: Panel) -> Counts:
    table = panel.table
    no_response, dropped = np.zeros(len(table), bool), np.zeros(len(table), bool)
    by_column: dict[str, int] = {}
    lacking_lag = np.zeros(len(table), bool)
    for k in range(len(panel.coding.responses)):
        has_response, complete = row_status(panel.coding, table, k)
        no_response |= ~has_response
        names = [n for n in panel.coding.covariate_columns(k) if n not in panel.coding.lags]
        dropped |= has_response & ~has_values(table, names)
        lacking_lag |= has_response & ~complete & ~dropped
        for name in names if dropped.any() else ():
            if lacking := int((table[name].isna() & has_response).sum()):
                by_column[str(name)] = max(lacking, by_column.get(str(name), 0))

    below, above = map(np.count_nonzero, panel.censored)
    n_missing, n_dropped = map(np.count_nonzero, (no_response, dropped))
    schedule = place_in_time(panel.coding, table, panel.row_time)[1]
    return Counts(
        len(table),
        len(panel.units),
        len(panel.row),
        int(panel.occasion.max()) + 1,
        int(n_missing),
        int(n_dropped),
        by_column,
        len(schedule.units) - len(panel.units),
        *_attendance(panel, schedule),
        censored=None if panel.limits is None else (int(below), int(above)),
        lacking_lag=int(lacking_lag.sum()),
    )


def _attendance(panel: Panel, schedule: Schedule) -> tuple[int, int, int, bool]:
    """Count complete units, drop-outs, and the others, which have gaps in the table's times."""
    is_new = (np.diff(panel.occasion, prepend=-1) != 0) | (np.diff(panel.unit, prepend=-1) != 0)
    unit, row = panel.unit[is_new], panel.row[is_new]
    slot = np.unique(schedule.visit, return_inverse=True)[1][row]
    slot -= slot.min() * bool(panel.coding.lags)  # the first occasions only supply lags
    seen = np.bincount(unit)
    ends = seen.cumsum() - 1
    steps = np.diff(slot)[np.diff(unit) == 0]
    is_irregular = 1 < seen.max() <= slot.max() and np.median(steps) >= 2
    if panel.left is not None:
        left = panel.left[row[ends]]
    elif is_irregular:
        left = _leave_early(schedule.time[row], unit, seen)
    else:
        left = read_left(panel.coding, panel.table, schedule)[row[ends]]
    gaps = 0 if is_irregular else int(np.sum(~left & (seen <= slot[ends])))
    return int(np.sum(~left)) - gaps, int(left.sum()), gaps, bool(is_irregular)


def _leave_early(time: Floats, unit: Ints, seen: Ints) -> Mask:
    """Mark the units that stop sooner than those with most visits, by date and by follow-up."""
    ends = np.cumsum(seen)
    last, followed = time[ends - 1], time[ends - 1] - time[ends - seen]
    early = np.minimum(last.max() - last, followed.max() - followed)
    long_gap = np.quantile(np.diff(time)[np.diff(unit) == 0], 0.95)
    slack = min(early[seen >= np.quantile(seen, 0.75)].max(), long_gap)
    return (seen < seen.max()) & (early > slack)
