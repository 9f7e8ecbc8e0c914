"""Plots that check a search or a fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from ..data.specification import check_choice
from ..estimation.search import SAME_HEIGHT
from ..results.fit import Fit
from ..results.prediction import own_forecasts
from ..results.quantiles import QuantileFits
from ..results.readers import estimate_of
from ..results.selection import METHODS, Search
from .style import (
    GUIDE,
    INK,
    MARKERS,
    axes,
    colour,
    legend,
    response_number,
    rows_of,
    single,
    whole_ticks,
)


def criterion(search: Search, method: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a criterion, by default the search's own, against G and m. A ring marks the choice."""
    if not isinstance(search, Search):
        raise TypeError("This plot takes the result of search_lqmix().")
    method = method or search.method
    check_choice("method", method, METHODS)
    ax, table, column = axes(ax), search.table, "loglik" if method == "lk" else method
    across, lines = ("G", "m") if table["G"].nunique(dropna=False) > 1 else ("m", "G")
    beyond = table["G"].max() + 1 if table["G"].notna().any() else 1  # where normal effects stand
    names = {beyond: "normal"} if table["G"].hasnans else {}
    table = table.assign(G=table["G"].fillna(beyond).astype(int))
    for count, (_, rows) in zip(sorted(table[lines].unique()), table.groupby(lines), strict=True):
        shade = colour("state" if lines == "m" else "component", count)
        marker = MARKERS[(count - 1) % len(MARKERS)]
        name = "Normal effects" if lines == "G" and count in names else f"{lines} = {count}"
        apart = rows[across].isin(names) & (across == "G")
        ax.plot(rows[across][~apart], rows[column][~apart], marker=marker, color=shade, label=name)
        if apart.any():
            ax.plot(rows[across][apart], rows[column][apart], marker=marker, color=shade)
    chosen = table[table["chosen"]]
    ax.scatter(
        chosen[across],
        chosen[column],
        260,
        facecolors="none",
        edgecolors=INK,
        label="Chosen",
        zorder=3,
    )
    ticks = sorted(table[across].unique())
    ax.set_xticks(ticks, [names.get(at, str(at)) if across == "G" else str(at) for at in ticks])
    ax.set_xlabel("Components, G" if across == "G" else "States, m")
    ax.set_ylabel("Log-likelihood" if method == "lk" else method.upper())
    legend(ax, labelspacing=0.9)
    return ax


def starts(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot how far below the best each start ended. A long flat stretch at zero is a good sign."""
    heights = np.sort(single(fit).starts["loglik"].to_numpy())[::-1]
    ax, rank, gap = axes(ax), np.arange(1, len(heights) + 1), heights[0] - heights
    best = gap < SAME_HEIGHT
    ax.scatter(rank[best], gap[best], 14, INK, label="Reached the best")
    ax.scatter(rank[~best], gap[~best], 14, GUIDE, marker="x", linewidths=1, label="Stopped lower")
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(1.5 * max(gap[np.isfinite(gap)].max(), 1), -0.2)
    whole_ticks(ax.xaxis)
    ax.set(xlabel="Starts, best first", ylabel="Log-likelihood below the best")
    ax.set_title(f"{best.sum()} of {len(heights)} starts reached {heights[0]:.2f}", size=11)
    ax.legend(loc="lower left", frameon=False)
    return ax


def calibration(
    fit: Fit | QuantileFits, *, bins: int = 8, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of responses below their predictive quantile, in bins of that prediction.

    Each share should lie near its level, the dashed line. The band is where 95 % of shares fall
    if the model is right. A response equal to its prediction counts half, a censored or rounded
    one by its chance of lying below, and units count by their weights.
    """
    fits = list(fit.values()) if isinstance(fit, QuantileFits) else [fit]
    ax = axes(ax)
    for place, each in enumerate(fits):
        panel = rows_of(each)
        k = response_number(panel, response)
        predicted, below = own_forecasts(estimate_of(each))
        mine, q = panel.data.response == k, panel.data.qtl[k]
        rows = pd.DataFrame(
            {"predicted": predicted[mine], "w": panel.sampling.weight[panel.unit[mine]]}
        )
        below = below[mine]
        rows = rows.assign(below=rows["w"] * below, square=rows["w"] ** 2)
        groups = rows.groupby(np.ceil(rows["predicted"].rank(pct=True) * bins))
        x, sums = groups["predicted"].median(), groups.sum()
        reach = ndtri(0.975) * np.sqrt(q * (1 - q) * sums["square"]) / sums["w"]
        ax.fill_between(
            x, (q - reach).clip(0, 1), (q + reach).clip(0, 1), color=GUIDE, alpha=0.25, linewidth=0
        )
        ax.axhline(q, color=GUIDE, linestyle="--", linewidth=0.8)
        name = f"{q:g} (overall {np.average(below, weights=rows['w']):.3f})"
        ax.plot(
            x,
            sums["below"] / sums["w"],
            marker=MARKERS[place % len(MARKERS)],
            color=INK,
            linewidth=1,
            label=name,
        )
    ax.set(xlabel="Predicted quantile", ylabel="Share of responses below it", ylim=(-0.02, 1.02))
    legend(ax, title="Level", reverse=True)
    return ax
