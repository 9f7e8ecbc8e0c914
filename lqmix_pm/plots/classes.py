"""Plots of the units' components and states."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from lqmix_pm.results.readers import Readers, estimate_of

from .style import (
    INK,
    axes,
    colour,
    label,
    legend,
    occasion_axis,
    rows_of,
    single,
)

# More rows or columns than these would only cover each other.
_MOST_ROWS, _MOST_COLUMNS = 300, 5_000


def components(fit: Readers, *, ax: Axes | None = None) -> Axes:
    """Plot the component probabilities, with 95 % intervals if there is a bootstrap."""
    if estimate_of(single(fit)).coding.effects and fit.G == 1:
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


def states(fit: Readers, *, ax: Axes | None = None) -> Axes:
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
    occasion_axis(ax, panel)
    legend(
        ax, title="State", handles=[Patch(color=c, label=str(k)) for k, c in enumerate(shades, 1)]
    )
    return ax
