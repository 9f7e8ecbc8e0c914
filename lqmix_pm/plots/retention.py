"""Who stays in the study, by class."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri
from scipy.stats import CensoredData, ecdf

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.hazard import overlaps, times_at_risk
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.extensions.dropout.hazard import BY_PIECE, class_log_hazards
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.readers import Readers, estimate_of

from .style import GUIDE, INK, axes, colour, label, legend, rows_of, whole_ticks

_STEPS = 60
# A line's name, colour and style, and the weights of its (class, state, observation).
Line = tuple[str, str, str, Floats]


def retention(fit: Readers, *, ax: Axes | None = None) -> Axes:
    """Plot the share of units that are still in the study, by class, for a model of leaving.

    With `followed_until`, the lines are the model's chances of remaining, whatever the cause, over
    the Kaplan-Meier curve. A unit counts in each class by its probability. A state's line is for a
    unit that stays in that state. With normal effects and no components, units fall into thirds of
    each effect.
    """
    panel, ax = rows_of(fit), axes(ax)
    if panel.extras.dropped_out is None:
        raise ValueError('This plot needs a model of drop-out. Fit with dropout="~1".')
    mixture = Mixture.of(*estimate_of(fit).world("be plotted with its data"))
    lines = _lines(estimate_of(fit), mixture, panel.sampling.weight[panel.unit])
    if panel.coding.follow_up is None:
        _by_visit(ax, panel, panel.extras.dropped_out, lines)
    else:
        _in_time(ax, panel, mixture, lines)
    ax.set(ylabel="Share still in the study", ylim=(0, 1.03))
    legend(ax)
    return ax


def _by_visit(ax: Axes, panel: Panel, dropped_out: Floats, lines: Iterator[Line]) -> None:
    is_visit = np.r_[True, (np.diff(panel.occasion) != 0) | (np.diff(panel.unit) != 0)]
    visit = np.cumsum(is_visit) - np.cumsum(is_visit)[panel.chains.first[panel.unit]]
    for name, shade, style, weight in lines:
        leave, at_risk = (
            np.bincount(visit, weight.sum(axis=(0, 1)) * each)[:-1]
            for each in (dropped_out > 0, dropped_out != 0)
        )
        stay = np.cumprod(np.r_[1, 1 - leave / np.maximum(at_risk, 1e-300)])
        ax.plot(
            np.arange(1, len(stay) + 1), stay, style, color=shade, marker=".", label=label(name)
        )
    whole_ticks(ax.xaxis)
    ax.set_xlabel("Visit")


def _in_time(ax: Axes, panel: Panel, mixture: Mixture, lines: Iterator[Line]) -> None:
    follow_up, dropped_out = panel.coding.follow_up, panel.extras.dropped_out
    assert follow_up and dropped_out is not None and panel.ends is not None
    visits = np.flatnonzero(np.r_[np.diff(panel.row) != 0, True])
    start, stop = times_at_risk(panel.row_time[panel.row], panel.unit, visits, panel.ends)
    is_last = np.diff(panel.unit[visits], append=-1) != 0
    spans = CensoredData.right_censored(stop[is_last], dropped_out[visits][is_last] <= 0)
    seen = ecdf(spans).sf
    ax.step(
        np.r_[0, seen.quantiles],
        np.r_[1, seen.probabilities],
        where="post",
        color=GUIDE,
        linewidth=3,
        label="Kaplan-Meier",
    )

    grid = np.union1d(np.linspace(0, stop.max(), _STEPS), follow_up.cuts)
    at_risk, piece = (
        overlaps(grid[:-1], start, stop),
        follow_up.cuts.searchsorted(grid[:-1], "right"),
    )
    baseline = np.exp(mixture.params[BY_PIECE])[:, piece - 1] / follow_up.usual
    ratio = np.exp(class_log_hazards(mixture))
    for name, shade, style, weight in lines:
        # A class's hazard is the mean of those of its members that are still there.
        members = at_risk @ weight.sum(axis=(0, 1))[visits]
        total = np.sum(baseline * (np.sum(weight * ratio, axis=(1, 2))[:, visits] @ at_risk.T), 0)
        hazard = total / np.where(members > np.diff(grid) / 2, members, np.nan)
        stay = np.exp(-np.cumsum(np.r_[0, hazard * np.diff(grid)]))
        ax.plot(grid, stay, style, color=shade, label=label(name))
    ax.set_xlabel(label(f"Time since the first visit, in {panel.coding.time_unit}", 60))


def _lines(result: Estimate, mixture: Mixture, by_row: Floats) -> Iterator[Line]:
    spec, weight = result.coding.spec, mixture.e_step().smoothed * by_row
    yield "All units", INK, "--", weight
    for kind, count, member in (
        ("component", spec.G, mixture.component[:, None, None]),
        ("state", spec.m, np.arange(spec.m)[:, None]),
    ):
        for k in range(count if count > 1 else 0):
            yield f"{kind.capitalize()} {k + 1}", colour(kind, k + 1), "-", weight * (member == k)
    if mixture.nodes is None or spec.G > 1:
        return
    sds, unit = result.values["zeta_sd"], result.rows("be plotted").unit
    for place, effects in enumerate(mixture.nodes.effects()):
        third = np.digitize(effects, sds[place] * ndtri([1 / 3, 2 / 3]))[:, None, unit]
        term, style = result.coding.name_of(result.coding.effects[place]), ("-", ":", "-.")[place]
        for k, word in enumerate(("Low", "Middling", "High")):
            yield f"{word} {term}", colour("component", k + 1), style, weight * (third == k)
