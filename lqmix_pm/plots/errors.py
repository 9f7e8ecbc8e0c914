"""The residuals against the law that was fitted to them."""

import numpy as np
from matplotlib.axes import Axes

from lqmix_pm.estimation.parallel.shards import shards
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.spreading import spread_points
from lqmix_pm.results.readers import Readers, estimate_of

from .style import GUIDE, INK, axes, label, legend, response_number, single


def errors(
    fit: Readers, *, response: str | None = None, log: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot a histogram of the residuals, and the fitted law's density averaged over the rows.

    A row has a residual in each class, which counts by that class's probability. A censored or
    rounded row is spread over its interval by the law. The outermost 0.2 % on each side are not
    drawn. `log=True` shows the tails, on a logarithmic axis.
    """
    (panel, params), ax = estimate_of(single(fit)).world("be plotted with its data"), axes(ax)
    k = response_number(panel, response)
    mixture = Mixture.of(panel, params)
    classes = mixture.e_step().smoothed
    by_row = panel.sampling.weight[panel.unit] * (panel.data.response == k)
    points = spread_points(mixture, classes, 20)
    residual, weight = points.residual, points.weight * by_row[points.at]
    low, high = np.quantile(residual, [0.002, 0.998], weights=weight, method="inverted_cdf")
    margin = 0.05 * (high - low or 1)
    count = int(np.clip(np.sqrt(np.count_nonzero(panel.data.response == k)), 10, 60))
    edges = np.linspace(low - margin, high + margin, count + 1)
    mass = np.histogram(residual, edges, weights=weight / weight.sum())[0]
    ax.stairs(mass / np.diff(edges), edges, fill=True, color=GUIDE, alpha=0.5, label="Residuals")
    if (is_censored := panel.censored.any(axis=0)[points.at] & (weight > 0)).any():
        part = np.histogram(residual, edges, weights=weight * is_censored / weight.sum())[0]
        ax.stairs(part / np.diff(edges), edges, color=GUIDE, hatch="////", label="Of them censored")

    grid, density = np.linspace(edges[0], edges[-1], 161), np.zeros(161)
    alone, total = Params(params.law.independent(), params.parts), 0.0
    parts = shards(panel.exact(panel.data.y), fit.G * fit.m)
    weight = mixture.over_nodes(classes) * by_row
    for part in parts[:: max(len(parts) // 3, 1)]:  # some of a large panel shows its law well
        own = weight[:, :, part.data.start : part.data.start + len(part.data.y)]
        for place, value in enumerate(grid):
            logs = alone.law.log_emissions(part, alone, np.full(own.shape, value))
            density[place] += np.vdot(own, np.exp(logs))
        total += own.sum()
    ax.plot(grid, density / total, color=INK, label=f"Fitted {params.law.label}")
    whose = "unit" if mixture.nodes else "class"
    centre = "mean" if params.derived else f"{panel.data.qtl[k]:g}-quantile"
    ax.set_xlabel(label(f"{panel.coding.responses[k]} less its {whose}'s {centre}", 60))
    ax.set_ylabel("Density")
    if log:
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.3 / (edges[1] - edges[0]) / len(panel.row))
    legend(ax)
    return ax
