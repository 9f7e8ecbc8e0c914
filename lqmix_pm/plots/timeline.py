"""An axis of real time, and marks on censored responses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import select_columns

from .style import label, occasion_axis, whole_ticks


@dataclass(frozen=True)
class Timeline:
    """Numbers, durations and dates stand where they lie; others, such as names, by occasion."""

    panel: Panel
    kind: str  # "number", "days", "date" or "occasion"

    @classmethod
    def of(cls, panel: Panel) -> "Timeline":
        dtype = "O" if panel.spec.time is None else panel.table[panel.spec.time].dtype.kind
        scale = getattr(panel.coding.calendar, "scale", None)
        is_text_date = dtype == "O" and panel.spec.time is not None and scale in ("days", "months")
        if dtype == "M" or is_text_date:
            return cls(panel, "date")
        return cls(panel, "number" if dtype in "iuf" else "days" if dtype == "m" else "occasion")

    def of_rows(self, row: Ints) -> Floats:
        if self.kind != "occasion":
            return self._numbers(self.panel.table[self.panel.spec.time].iloc[row])
        occasion = np.zeros(len(self.panel.table))
        occasion[self.panel.row] = self.panel.occasion
        return occasion[row]

    def of_later(self, rows: pd.DataFrame, last: float) -> Floats:
        if self.kind == "occasion":
            return last + np.arange(1.0, len(rows) + 1)
        name = str(self.panel.spec.time)
        return self._numbers(select_columns(rows, {name: "time="})[name])

    def _numbers(self, times: pd.Series) -> Floats:
        if self.kind == "number":
            return times.to_numpy(np.float64)
        if self.kind == "days":
            return (pd.to_timedelta(times) / pd.Timedelta(days=1)).to_numpy(np.float64)
        if isinstance(times.dtype, pd.PeriodDtype):
            times = times.dt.to_timestamp()
        return date2num(pd.to_datetime(times, utc=True).dt.tz_localize(None).to_numpy())

    def label_axis(self, ax: Axes) -> None:
        if self.kind == "occasion":
            occasion_axis(ax, self.panel)
            return
        if self.kind == "date":
            ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif (self.of_rows(self.panel.row) % 1 == 0).all():
            whole_ticks(ax.xaxis)
            ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_xlabel(label(self.panel.spec.time, 60) + ", in days" * (self.kind == "days"))


def mark_censored(ax: Axes, rows: pd.DataFrame, shade: str, is_named: bool, size: int = 30) -> None:
    """Put a triangle on the rows that are `below` or `above`; or if `is_named`, in the legend."""
    for side, marker in (("below", "v"), ("above", "^")):
        if len(marked := rows[rows[side]]):
            points, name = (marked[:0], f"Censored {side}") if is_named else (marked, None)
            ax.scatter(
                points["at"], points["y"], size, shade, marker=marker, linewidths=0, label=name
            )
