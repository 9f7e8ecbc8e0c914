"""The residuals against the law that was fitted to them."""

import numpy as np
from matplotlib.axes import Axes

from ..estimation.shards import shards
from ..model.likelihood import residuals
from ..model.params import Params
from ..results.fit import Fit
from ..results.readers import estimate_of
from .style import GUIDE, INK, axes, label, legend, response_number, rows_of


def errors(
    fit: Fit, *, response: str | None = None, log: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot a histogram of the residuals, and the fitted law's density averaged over the rows.

    A row has a residual in each class, which counts by that class's probability. The outermost
    0.2 % on each side are not drawn. `log=True` shows the tails, on a logarithmic axis.
    """
    panel, result, ax = rows_of(fit), estimate_of(fit), axes(ax)
    k, params = response_number(panel, response), result.params
    weight = result.class_weights() * panel.sampling.weight[panel.unit]
    weight *= panel.data.response == k
    residual = residuals(panel.data, params)
    low, high = np.quantile(residual, [0.002, 0.998], weights=weight, method="inverted_cdf")
    reach = 0.05 * (high - low or 1)
    count = int(np.clip(np.sqrt(np.count_nonzero(panel.data.response == k)), 10, 60))
    edges = np.linspace(low - reach, high + reach, count + 1)
    mass = np.histogram(residual, edges, weights=weight / weight.sum())[0]
    ax.stairs(mass / np.diff(edges), edges, fill=True, color=GUIDE, alpha=0.5, label="Residuals")

    grid, density = np.linspace(edges[0], edges[-1], 161), np.zeros(161)
    alone, parts = Params(params.law.independent(), params.parts), shards(panel, fit.G * fit.m)
    total = 0.0
    for part in parts[:: max(len(parts) // 3, 1)]:  # some of a large panel shows its law well
        own = weight[:, :, part.data.start : part.data.start + len(part.data.y)]
        for place, value in enumerate(grid):
            logs = alone.law.log_emissions(part, alone, np.full(own.shape, value))
            density[place] += np.vdot(own, np.exp(logs))
        total += own.sum()
    name = "Fitted ALD" if panel.spec.errors == "ald" else "Fitted law"
    ax.plot(grid, density / total, color=INK, label=name)
    centre = "mean" if params.derived else f"{panel.data.qtl[k]:g}-quantile"
    ax.set_xlabel(label(f"{panel.coding.responses[k]} less its class's {centre}", 60))
    ax.set_ylabel("Density")
    if log:
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.3 / (edges[1] - edges[0]) / len(panel.row))
    legend(ax)
    return ax
