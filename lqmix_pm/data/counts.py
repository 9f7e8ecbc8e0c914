"""What a model used of its table, and what it left out."""

from dataclasses import dataclass

import numpy as np

from .panel import Panel, covariate_columns, row_status
from .units import unit_column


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
    complete: int  # units seen at every occasion
    dropped_out: int  # units seen at every occasion up to some point, and never after
    with_gaps: int  # units that lack an occasion before their last

    def lines(self, has_time: bool) -> list[str]:
        """Describe the missing data."""
        lines = []
        if has_time:
            lines.append(
                f"Units: {self.complete:,} complete, {self.dropped_out:,} drop out, "
                f"{self.with_gaps:,} have gaps or enter late."
            )
        if self.missing_response:
            lines.append(f"Rows with a missing response: {self.missing_response:,}.")
        if self.missing_covariate:
            lines.append(self.rows_left_out())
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
    for k in range(len(panel.coding.responses)):
        has_response, complete = row_status(panel.coding, table, k)
        no_response |= ~has_response
        dropped |= has_response & ~complete
        for name in covariate_columns(panel.coding, k) if dropped.any() else ():
            if lacking := int((table[name].isna().to_numpy() & has_response).sum()):
                by_column[str(name)] = max(lacking, by_column.get(str(name), 0))

    first = panel.chains.first
    is_new = np.r_[True, (np.diff(panel.occasion) != 0) | (np.diff(panel.unit) != 0)]
    seen, last = np.bincount(panel.unit[is_new]), panel.occasion[first[1:] - 1]
    n_occasions, gaps = int(last.max()) + 1, seen <= last
    return Counts(
        len(table),
        len(panel.units),
        len(panel.row),
        n_occasions,
        int(no_response.sum()),
        int(dropped.sum()),
        by_column,
        int(unit_column(panel.spec, table).nunique()) - len(panel.units),
        int((seen == n_occasions).sum()),
        int((~gaps & (seen < n_occasions)).sum()),
        int(gaps.sum()),
    )
