"""Plots of the units' components and states."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from ..data.panel import Panel
from ..data.table import show
from ..results.fit import Fit
from ..results.readers import estimate_of
from .style import INK, axes, colour, label, legend, response_number, rows_of, single, whole_ticks

# More lines, rows or columns than these would only cover each other.
_MOST_LINES, _MOST_ROWS, _MOST_COLUMNS = 150, 300, 5_000


def components(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the component probabilities, with 95 % intervals if there is a bootstrap."""
    if estimate_of(single(fit)).coding.effects:
        raise ValueError('With effects="normal" there are no components. Plot unit_effects().')
    table = single(fit).coef_table().query("parameter == 'pi'")
    ax, table = axes(ax, (5.2, 3.6)), table if fit.G > 1 else pd.DataFrame({"estimate": [1.0]})
    numbers, height = np.arange(1, fit.G + 1), table["estimate"].to_numpy()
    ax.bar(numbers, height, 0.6, color=[colour("component", int(k)) for k in numbers])
    if "lower" in table:
        ax.vlines(numbers, table["lower"], table["upper"], color=INK)
    for number, value, top in zip(numbers, height, table.get("upper", height), strict=True):
        ax.annotate(f"{value:.2f}", (number, top), (0, 3), textcoords="offset points", ha="center")
    ax.set(xticks=numbers, xlabel="Component", ylabel="Probability")
    ax.margins(y=0.12)
    return ax


def trajectories(fit: Fit, *, response: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot units' responses in the colour of their most likely component.

    A thick line joins the component's mean fitted quantile at each occasion. At most 150 units,
    evenly spread over the components' members, get a thin line of their own. Triangles mark
    censored responses.
    """
    panel, ax = rows_of(fit), axes(ax)
    k = response_number(panel, response)
    member = np.ones(len(panel.units), int)
    if fit.G > 1:
        member = fit.component_probabilities().idxmax(axis=1).to_numpy()
    fitted = np.asarray(fit.fitted()).reshape(len(panel.table), -1)[panel.row, k]
    rows = pd.DataFrame(
        {"unit": panel.unit, "at": panel.occasion, "y": panel.data.y, "fitted": fitted}
    )
    rows = rows.assign(below=panel.censored[0], above=panel.censored[1])[panel.data.response == k]
    for number in range(1, fit.G + 1):
        own, shade = rows[member[rows["unit"]] == number], colour("component", number)
        units = own["unit"].unique()
        shown = own[own["unit"].isin(units[:: max(len(units) * fit.G // _MOST_LINES, 1)])]
        lines = [series[["at", "y"]].to_numpy() for _, series in shown.groupby("unit")]
        ax.add_collection(LineCollection(lines, colors=shade, linewidths=0.6, alpha=0.3))
        ax.scatter(shown["at"], shown["y"], 4, shade, alpha=0.3, linewidths=0)
        for side, marker in (("below", "v"), ("above", "^")):
            if len(marked := shown[shown[side]]):
                ax.scatter(marked["at"], marked["y"], 16, shade, marker=marker, linewidths=0)
        mean = own.groupby("at")["fitted"].mean()
        ax.plot(mean.index, mean, color="white", linewidth=4.5, zorder=3)
        name = f"{number} ({(member == number).sum():,} units)" if fit.G > 1 else "All units"
        ax.plot(mean.index, mean, color=shade, linewidth=2.5, label=name, zorder=4)
    for side, marker in (("below", "v"), ("above", "^")):
        if rows[side].any():
            ax.scatter([], [], 16, INK, marker=marker, label=f"Censored {side}")
    ax.set_ylabel(label(panel.coding.responses[k]))
    _occasion_axis(ax, panel)
    legend(ax, title=f"Fitted {panel.data.qtl[k]:g}-quantile" + "\nby component" * (fit.G > 1))
    return ax


def states(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot each unit's most likely path of states. Occasions with no observation are blank.

    Units are sorted by their paths. Of more than 300, an even selection is drawn.
    """
    panel, path, ax = rows_of(fit), fit.viterbi().iloc[:, -1].to_numpy(), axes(ax, (6.4, 4.8))
    state = path[np.unique(panel.row, return_inverse=True)[1]]
    first = panel.chains.first
    mean = np.add.reduceat(state, first[:-1]) / np.diff(first)
    order = np.lexsort((np.diff(first), mean, state[first[:-1]]))
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _MOST_ROWS).round().astype(int))]
    step = panel.occasion.max() // _MOST_COLUMNS + 1  # occasions in one column
    column = panel.occasion // step
    grid = np.full((len(chosen), column.max() + 1), np.nan)
    for row, unit in zip(grid, chosen, strict=True):
        row[column[first[unit] : first[unit + 1]]] = state[first[unit] : first[unit + 1]]
    shades = [colour("state", k) for k in range(1, fit.m + 1)]
    ax.imshow(
        grid,
        cmap=ListedColormap(shades),
        aspect="auto",
        extent=(-0.5, step * grid.shape[1] - 0.5, len(chosen) - 0.5, -0.5),
        interpolation="nearest",
        vmin=0.5,
        vmax=fit.m + 0.5,
    )
    names = [label(unit, 20) for unit in panel.units[chosen]] if len(chosen) <= 20 else []
    ax.set_yticks(range(len(names)), names)
    count = f"{len(chosen)} of " * (len(chosen) < len(order)) + f"{len(order):,}"
    ax.set_ylabel(f"Units ({count}), sorted by path")
    _occasion_axis(ax, panel)
    legend(
        ax, title="State", handles=[Patch(color=c, label=str(k)) for k, c in enumerate(shades, 1)]
    )
    return ax


def _occasion_axis(ax: Axes, panel: Panel) -> None:
    """Label occasions with their times, where each has one."""
    whole_ticks(ax.xaxis)
    name = "Occasion"
    last, ticks = int(panel.occasion.max()), {}
    if panel.spec.time is not None:
        times = panel.table[panel.spec.time].iloc[panel.row].groupby(panel.occasion)
        if (times.nunique() == 1).all():
            name = panel.spec.time
            ticks = {
                at: f"{t:g}" if isinstance(t, float) else show(t).strip("'")
                for at, t in times.first().items()
            }

    def text(at: float, _: int | None = None) -> str:
        return label(ticks.get(at, "") if ticks else f"{at + 1:.0f}" * bool(0 <= at <= last), 14)

    ax.xaxis.set_major_formatter(FuncFormatter(text))
    if max(len(text(at)) for at in ticks or [last]) > 5:
        ax.tick_params(axis="x", labelrotation=45)
    ax.set_xlabel(label(name, 60))
