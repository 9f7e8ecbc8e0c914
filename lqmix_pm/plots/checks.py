"""Plots that check a fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from lqmix_pm.estimation.search.rounds import SAME_HEIGHT
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.prediction.rows import own_forecasts
from lqmix_pm.results.readers import estimate_of

from .style import (
    GUIDE,
    INK,
    MARKERS,
    Result,
    axes,
    by_level,
    legend,
    response_number,
    rows_of,
    single,
    whole_ticks,
)


def starts(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot how far below the best each start ended. A long flat stretch at zero is a good sign."""
    if not isinstance(fit := single(fit), Fit):  # type: ignore[assignment]
        raise TypeError("A posterior has chains, not starts. See ArviZ's plot_trace.")
    heights = np.sort(fit.starts["loglik"].to_numpy())[::-1]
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
    fit: Result, *, bins: int = 8, response: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of responses below their predictive quantile, in bins of that prediction.

    Each share should lie near its level, the dashed line. The band is where 95 % of shares fall
    if the model is right. A response equal to its prediction counts half, a censored or rounded
    one by its chance of lying below, and units count by their weights.
    """
    fits, ax = by_level(fit).values(), axes(ax)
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
        margin = ndtri(0.975) * np.sqrt(q * (1 - q) * sums["square"]) / sums["w"]
        ax.fill_between(
            x,
            (q - margin).clip(0, 1),
            (q + margin).clip(0, 1),
            color=GUIDE,
            alpha=0.25,
            linewidth=0,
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
