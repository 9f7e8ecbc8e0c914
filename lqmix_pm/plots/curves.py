"""A centile chart: the population's quantiles along a covariate, with chosen units over them."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import check_choice, is_list
from lqmix_pm.data.table import Table, as_frame, listing, show
from lqmix_pm.data.units import unit_column
from lqmix_pm.results.estimate import Estimate, PosteriorEstimate
from lqmix_pm.results.prediction.curves import curve
from lqmix_pm.results.prediction.population import By, by_columns
from lqmix_pm.results.prediction.rows import targets_of
from lqmix_pm.results.readers import estimate_of

from .scales import Shown
from .style import GUIDE, INK, MARKERS, Panels, Result, by_level, colour, label, one_or_many, panels
from .timeline import mark_censored

_MOST_POINTS = 3000
_USUAL = (3, 10, 25, 50, 75, 90, 97)
_LABEL_HEIGHT = 9  # points


def curves(
    fits: Result,
    column: str,
    by: By = None,
    at: ArrayLike | None = None,
    *,
    centiles: Sequence[float] | None = None,
    units: Hashable | Sequence[Hashable] | Table | None = None,
    among: str = "entered",
    scale: str = "response",
    data: Table | None = None,
    level: float | None = None,
    response: str | None = None,
    ax: Panels | None = None,
) -> Panels:
    """Plot a centile chart along a covariate, in a panel for each group.

    Parameters
    ----------
    fits : Fit, QuantileFits or Posterior
        Under flexible errors, a fit at any one quantile gives all the centiles. Under the ALD, the
        chart has those that were fitted.
    column, by, at, among, data
        As in `Fit.curve`.
    centiles : list of float, optional
        By default the 3rd, 10th, 25th, 50th, 75th, 90th and 97th.
    units : label, list of labels or table, optional
        Units of the fit to draw over the chart, or the rows of other units. Without them, up to
        3,000 of the fit's responses lie beneath it.
    scale : {"response", "model"}
        Whether to undo a left side such as ``log(y)``, where that can be done.
    level : float, optional
        The confidence level of a band around each line. Only the ALD has bands by default.
    response : str, optional
        Which one, if there are several.
    ax : Axes or array of Axes, optional
        One for each group.
    """
    results, by = list(map(estimate_of, by_level(fits).values())), by_columns(by)
    result, names = results[0], results[0].coding.responses
    check_choice("response", names[0] if response is None else response, names)
    k = names.index(response or names[0])
    shown, options = Shown.of(result.coding, k, scale), {"data": data, "among": among}
    table = _lines(results, column, by, at, centiles, level, options)
    lines = table.drop(columns=[*by, column]).rename(columns=lambda name: name.rstrip("_"))
    lines = lines.assign(x=table[column], group=_titles(table, by))
    lines = lines[lines["response"] == names[k]] if len(names) > 1 else lines
    points = _points(result, k, column, by, data, units)

    groups = lines["group"].unique()
    drawn = panels(ax, len(groups), "group")
    for each, group in zip(drawn, groups, strict=True):
        # The lines go first, so that a factor's levels stand in their own order.
        _draw_lines(each, lines[lines["group"] == group], shown)
        own = points[points["group"] == group]
        (_draw_points if units is None else _draw_units)(each, own.assign(y=shown(own["y"])))
        each.set(xlabel=label(column), ylabel=label(shown.name))
        each.set_title(label(group), size=10)
        each.grid(color=GUIDE, alpha=0.25, linewidth=0.5)
        each.margins(x=0.08)
    limits = [each.get_ylim() for each in drawn]
    for each, group in zip(drawn, groups, strict=True):
        each.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))
        _name_lines(each, lines[lines["group"] == group].dropna(subset="estimate"), shown)
    return one_or_many(drawn)


def _lines(
    results: list[Estimate],
    column: str,
    by: list[str],
    at: ArrayLike | None,
    centiles: Sequence[float] | None,
    level: float | None,
    options: dict[str, Any],
) -> pd.DataFrame:
    result, options = results[0], options | {"level": level or 0.95}
    if result.layout.law.is_working and centiles is None:
        table = pd.concat([curve(each, column, by, at, **options) for each in results])
        for name in table.columns[-4 if result.has_draws else -1 :]:  # fits apart can cross
            table[name] = np.sort(table[name].to_numpy().reshape(len(results), -1), axis=0).ravel()
        return table
    if level is None and not isinstance(result, PosteriorEstimate):
        result = replace(result, drawn={})
    qtl = np.divide(_USUAL if centiles is None else centiles, 100)
    table = curve(result, column, by, at, qtl=qtl, **options)
    return table.iloc[:, :-3] if level is None and result.has_draws else table


def _points(
    result: Estimate, k: int, column: str, by: list[str], data: Table | None, units: Any
) -> pd.DataFrame:
    """Return the responses to draw: those of the chosen units, or else all."""
    panel, spec = result.panel, result.coding.spec
    is_table = hasattr(units, "columns") or isinstance(units, dict)
    if is_table:
        rows = as_frame(units)
        return _responses(targets_of(replace(result, panel=None), rows).panel, k, rows, column, by)
    if units is None and (panel is None or not _has_columns(panel, data, by)):
        return pd.DataFrame(columns=["at", "y", "below", "above", "group"], dtype=float)
    panel = result.rows("draw its units")
    table = panel.table if data is None or set(by) <= set(panel.table) else as_frame(data)
    points = _responses(panel, k, table, column, by)
    if units is None:
        return points
    is_one = not is_list(units) or (isinstance(units, tuple) and len(spec.group_columns) > 1)
    wanted = [units] if is_one and not isinstance(units, list) else list(units)
    if unknown := [unit for unit in wanted if unit not in panel.units]:
        raise ValueError(f"The fit has no unit {listing(unknown)}. For others, pass their rows.")
    return points[points["unit"].isin(wanted)]


def _has_columns(panel: Panel, data: Table | None, by: list[str]) -> bool:
    return data is None or set(by) <= set(panel.table) or len(as_frame(data)) == len(panel.table)


def _responses(
    panel: Panel, k: int, table: pd.DataFrame, column: str, by: list[str]
) -> pd.DataFrame:
    mine = (panel.data.response == k) & ~np.isnan(panel.data.y)
    rows = table.iloc[panel.row[mine]]
    points = pd.DataFrame({"at": rows[column].to_numpy(), "y": panel.data.y[mine]})
    points["below"], points["above"] = panel.censored[:, mine]
    unit = unit_column(panel.spec, panel.table).iloc[panel.row[mine]]
    return points.assign(group=_titles(rows, by), unit=unit.to_numpy() if panel.spec.group else "")


def _draw_lines(ax: Axes, lines: pd.DataFrame, shown: Shown) -> None:
    shade = colour("component", 1)
    for q, rows in lines.groupby("qtl"):
        if "lower" in rows:
            band = shown(rows["lower"]), shown(rows["upper"])
            ax.fill_between(rows["x"], *band, color=shade, alpha=0.15, linewidth=0)
        is_outer = lines["qtl"].nunique() > 3 and q in (lines["qtl"].min(), lines["qtl"].max())
        style = "--" if is_outer else "-"
        ax.plot(rows["x"], shown(rows["estimate"]), style, color=shade, lw=2 if q == 0.5 else 1)


def _name_lines(ax: Axes, lines: pd.DataFrame, shown: Shown) -> None:
    """Label each line at its end, and move labels apart from the middle where they would touch."""
    ends = lines.groupby("qtl").tail(1).sort_values("qtl")
    y, height = shown(ends["estimate"]), ax.bbox.height * 72 / ax.figure.dpi
    steps, places = _LABEL_HEIGHT * np.arange(len(y)), y * height / np.ptp(ax.get_ylim())
    apart = isotonic_regression(places - steps).x + steps
    for q, x, end, shift in zip(ends["qtl"], ends["x"], y, apart - places, strict=True):
        text = _ordinal(round(100 * q, 9))
        ax.annotate(
            text, (x, end), (3, shift), textcoords="offset points", va="center", size=8, color=INK
        )


def _ordinal(number: float) -> str:
    last = 0 if 10 < number < 14 else number % 10
    return f"{number:g}" + {1.0: "st", 2.0: "nd", 3.0: "rd"}.get(last, "th")


def _draw_points(ax: Axes, points: pd.DataFrame) -> None:
    if len(points := points.iloc[:: len(points) // _MOST_POINTS + 1]):
        ax.scatter(points["at"], points["y"], 6, GUIDE, alpha=0.5, linewidths=0, zorder=0.5)
        mark_censored(ax, points, GUIDE, is_named=False)


def _draw_units(ax: Axes, points: pd.DataFrame) -> None:
    for number, (unit, rows) in enumerate(points.groupby("unit", sort=False)):
        shade, marker = colour("component", (6, 3, 4, 2, 8)[number % 5]), MARKERS[number % 8]
        name = label(f"Unit {show(unit)}" if unit != "" else "Seen")
        ax.plot(rows["at"], rows["y"], f"{marker}-", color=shade, markersize=4, label=name)
        mark_censored(ax, rows, shade, is_named=False, size=70)
    if len(points):
        ax.legend(frameon=False, fontsize=8)


def _titles(table: pd.DataFrame, by: list[str]) -> list[str]:
    """Return the title of each row's panel."""
    rows = table[by].to_numpy(object)
    return [
        ", ".join(f"{n} = {show(value)}" for n, value in zip(by, row, strict=True)) for row in rows
    ]
