"""Units' responses over time: all of them with their classes' curves, or one with its forecasts."""

from collections.abc import Hashable, Mapping
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Table, as_frame, listing, show, with_columns
from lqmix_pm.data.units import unit_column
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.prediction.population import levels_of
from lqmix_pm.results.readers import Readers, estimate_of

from .scales import Shown
from .style import (
    GUIDE,
    INK,
    Result,
    axes,
    by_level,
    colour,
    label,
    legend,
    response_number,
    rows_of,
)
from .timeline import Timeline, mark_censored

_MOST_LINES, _POINTS = 150, 80  # more lines would only cover each other
_STATE_LINES = ("-", "--", ":", "-.")


def trajectories(
    fit: Readers,
    *,
    at: Mapping[str, object] | None = None,
    response: str | None = None,
    scale: str = "response",
    ax: Axes | None = None,
) -> Axes:
    """Plot units' responses against time, in the colour of their most likely component.

    A thick line is a class's quantile at the covariates that the title states. At most 150 units,
    evenly spread over the components' members, get a thin line. Triangles mark censored responses.

    Parameters
    ----------
    fit : Fit or Posterior
        The result, with its rows.
    at : dict, optional
        Values of covariates for the thick lines. By default a number is at its median and a factor
        at its commonest level, but one that runs with time, such as age, follows it.
    response : str, optional
        Which one, if there are several.
    scale : {"response", "model"}
        Whether to undo a left side such as ``log(y)``, where that can be done.
    ax : Axes, optional
        Where to draw.
    """
    panel, ax = rows_of(fit), axes(ax)
    k, timeline = response_number(panel, response), Timeline.of(panel)
    in_units = Shown.of(panel.coding, k, scale)
    member = np.ones(len(panel.units), int)
    if fit.G > 1:
        member = fit.component_probabilities().idxmax(axis=1).to_numpy()
    y = in_units(np.where(panel.data.response == k, panel.data.y, np.nan))
    rows = pd.DataFrame({"unit": panel.unit, "at": timeline.of_rows(panel.row), "y": y})
    rows = rows.assign(below=panel.censored[0], above=panel.censored[1])[panel.data.response == k]
    for number in range(1, fit.G + 1):
        own, shade = rows[member[rows["unit"]] == number], colour("component", number)
        units = own["unit"].unique()
        shown = own[own["unit"].isin(units[:: max(len(units) * fit.G // _MOST_LINES, 1)])]
        lines = [series[["at", "y"]].to_numpy() for _, series in shown.groupby("unit")]
        ax.add_collection(LineCollection(lines, colors=shade, linewidths=0.6, alpha=0.3))
        ax.scatter(shown["at"], shown["y"], 4, shade, alpha=0.3, linewidths=0)
        mark_censored(ax, shown, shade, is_named=False)

    x, frame, stated = _covariates(panel, k, rows["at"].to_numpy(), at or {})
    curves = in_units(_class_curves(estimate_of(fit), k, frame))
    for g, s in product(range(fit.G), range(fit.m)):
        name = f"{g + 1} ({(member == g + 1).sum():,} units)" if fit.G > 1 else "All units"
        name = ", ".join([name] * (fit.G > 1 or fit.m == 1) + [f"state {s + 1}"] * (fit.m > 1))
        style, shade = _STATE_LINES[s % len(_STATE_LINES)], colour("component", g + 1)
        ax.plot(x, curves[g, s], color="white", linewidth=4.5, zorder=3)
        ax.plot(x, curves[g, s], style, color=shade, linewidth=2.5, label=name, zorder=4)
    mark_censored(ax, rows, INK, is_named=True)
    ax.set_ylabel(label(in_units.name))
    stated += "; without your offset" * getattr(estimate_of(fit), "has_offset", False)
    ax.set_title(label(stated.lstrip("; "), 70), size=9)
    timeline.label_axis(ax)
    legend(ax, title=f"Fitted {panel.data.qtl[k]:g}-quantile" + "\nby component" * (fit.G > 1))
    return ax


def _covariates(
    panel: Panel, k: int, times: Floats, at: Mapping[str, object]
) -> tuple[Floats, pd.DataFrame, str]:
    """Return points in time, the covariates at each, and a sentence that states them."""
    mine, names = panel.data.response == k, panel.coding.covariates[k].columns
    table, unit = panel.table.iloc[panel.row[mine]], panel.unit[mine]
    if unknown := [name for name in at if name not in names]:
        raise ValueError(f"at= names {listing(unknown)}; the formula has {listing(names, 30)}.")
    x, first = np.unique(times, return_index=True)
    clock = panel.spec.time if panel.spec.time in names and panel.spec.time not in at else None
    is_stepped = clock is not None and (
        levels_of(panel.coding, clock) or table[clock].dtype.kind not in "iuf"
    )
    x = x if is_stepped else np.linspace(x[0], x[-1], _POINTS)
    frame, held, moving = pd.DataFrame(index=range(len(x))), [], []
    for name in names:
        column = table[name]
        is_number = column.dtype.kind in "iuf" and not levels_of(panel.coding, name)
        if name == clock:
            frame[name] = column.iloc[first].to_numpy() if is_stepped else x
        elif name not in at and is_number and _runs_with(column.to_numpy(float), times, unit):
            frame[name] = np.polyval(np.polyfit(times, column, 1), x).clip(
                column.min(), column.max()
            )
            moving.append(name)
        else:
            usual = column.quantile(0.5, "nearest") if is_number else column.mode().iloc[0]
            frame[name] = value = at.get(name, usual)
            held.append(f"{name} = {f'{value:.3g}' if isinstance(value, float) else show(value)}")
    parts = [f"At {', '.join(held)}"] * bool(held) + [f"{name} follows time" for name in moving]
    return x, frame, "; ".join(parts)


def _runs_with(values: Floats, times: Floats, unit: np.ndarray) -> bool:
    """Say whether a covariate changes within units almost only as time does."""
    own, clock = (
        x - pd.Series(x).groupby(unit).transform("mean").to_numpy() for x in (values, times)
    )
    size = np.linalg.norm(own) * np.linalg.norm(clock)
    return bool(
        np.linalg.norm(own) > 1e-9 * np.linalg.norm(values) and abs(own @ clock) > 0.9 * size
    )


def _class_curves(result: Estimate, k: int, frame: pd.DataFrame) -> Floats:
    """Return (component, state, row of `frame`)."""
    # The rows are those of one new unit, so that a unit_mean stays the same along the curve.
    matrix = result.coding.covariates[k].encode(frame, pd.Series([object()] * len(frame)))[0]
    effects, lines = result.layout.params(result.values).effects, []
    for columns, coef in zip(result.coding.blocks, effects.parts, strict=False):
        design = [
            matrix[:, c.position] if c.response == k else np.zeros(len(frame)) for c in columns
        ]
        lines.append(coef @ np.reshape(design, (len(columns), len(frame))))
    return lines[0] + lines[1][:, None] + lines[2]


def forecast(
    fits: Result,
    unit: Hashable,
    future: Table | None = None,
    *,
    response: str | None = None,
    scale: str = "response",
    ax: Axes | None = None,
) -> Axes:
    """Plot one unit's responses, with the quantiles that were forecast for each from those before.

    Parameters
    ----------
    fits : Fit, QuantileFits or Posterior
        Several quantiles make a fan. Where they cross, they are put in order.
    unit : label
        The unit; a tuple if several columns name it.
    future : table, optional
        The times and covariates of later rows, for the fan to go on to.
    response, scale, ax
        As in `trajectories`.
    """
    results, ax = by_level(fits), axes(ax)
    panel = rows_of(next(iter(results.values())))
    k, spec = response_number(panel, response), panel.spec
    if spec.group is None:
        raise ValueError("A forecast follows one unit, and this fit has none. Fit it with group=.")
    mine = unit_column(spec, panel.table).isin([unit]).to_numpy()
    if not (seen := mine[panel.row] & (panel.data.response == k)).any():
        raise ValueError(f"The fit has no unit {show(unit)}. Its units are {listing(panel.units)}.")
    past, timeline = panel.table.iloc[panel.row[seen]], Timeline.of(panel)
    x, rows, in_units = timeline.of_rows(panel.row[seen]), past, Shown.of(panel.coding, k, scale)
    history = pd.DataFrame({"at": x, "y": in_units(panel.data.y[seen])})
    history = history.assign(below=panel.censored[0, seen], above=panel.censored[1, seen])
    if future is not None:
        later = with_columns(as_frame(future), {n: past[n].iloc[0] for n in spec.group_columns})
        ax.axvline(x[-1], color=GUIDE, linewidth=0.8, linestyle=":")
        x, rows = np.r_[x, timeline.of_later(later, x[-1])], pd.concat([past, later])
    order = np.argsort(x, kind="stable")
    found = [
        np.asarray(each.predict(rows)).reshape(len(x), -1)[order, k] for each in results.values()
    ]
    x, fan, shade = x[order], in_units(np.sort(found, axis=0)), colour("component", 1)
    levels = [estimate_of(each).coding.spec.qtl[k] for each in results.values()]
    for low in range(len(levels) // 2):
        name = f"{levels[low]:g} to {levels[-1 - low]:g}"
        ax.fill_between(
            x,
            fan[low],
            fan[-1 - low],
            color=shade,
            alpha=0.15 + 0.05 * low,
            linewidth=0,
            label=name,
        )
    if len(levels) % 2:
        ax.plot(x, fan[len(levels) // 2], color=shade, label=f"{levels[len(levels) // 2]:g}")
    ax.plot(history["at"], history["y"], "o-", color=INK, linewidth=0.8, markersize=4, label="Seen")
    mark_censored(ax, history, INK, is_named=False, size=70)
    mark_censored(ax, history, INK, is_named=True)
    ax.set_ylabel(label(in_units.name))
    ax.set_title(label(f"Unit {show(unit)}"), size=10)
    timeline.label_axis(ax)
    legend(ax, title="Forecast quantiles")
    return ax
