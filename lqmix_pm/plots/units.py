"""Plots of how units differ by degree, and of who stays in the study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.results.readers import Readers, estimate_of

from .style import (
    GUIDE,
    INK,
    Panels,
    Result,
    axes,
    by_level,
    colour,
    label,
    legend,
    one_or_many,
    panels,
    rows_of,
    single,
    whole_ticks,
)

_MOST_UNITS, _MOST_NAMES = 400, 30


def unit_effects(
    fit: Readers, term: str | None = None, *, level: float = 0.95, ax: Panels | None = None
) -> Panels:
    """Plot each unit's normal effects with their intervals, in order of size: a caterpillar plot.

    There is a panel for each term, unless `term` names one. Intervals that exclude zero are dark.
    Of more than 400 units, an even selection is drawn.
    """
    return _caterpillar(single(fit).unit_effects(level), term, "Units", ax)


def cluster_effects(
    fit: Result, term: str | None = None, *, level: float = 0.95, ax: Panels | None = None
) -> Panels:
    """Plot each cluster's effects under `random_cluster`, as `unit_effects` does."""
    first = next(iter(by_level(fit).values()))
    return _caterpillar(first.cluster_effects(level), term, "Clusters", ax)


def _caterpillar(table: pd.DataFrame, term: str | None, what: str, ax: Panels | None) -> Panels:
    keys = list(table.columns[:-5])  # before the term and its four numbers
    units = table[keys].astype(str).agg(", ".join, axis=1) if len(keys) > 1 else table[keys[0]]
    table = (
        table.drop(columns=keys).rename(columns=lambda name: name.rstrip("_")).assign(unit=units)
    )
    terms = list(table["term"].unique())
    if term is not None:
        check_choice("term", term, terms)
    drawn = panels(ax, len(terms := terms if term is None else [term]), "term")
    for each, name in zip(drawn, terms, strict=True):
        rows = table[table["term"] == name].sort_values("estimate")
        rank = np.unique(np.linspace(0, len(rows) - 1, _MOST_UNITS).round().astype(int))
        rows, rank = rows.iloc[rank], rank + 1
        shades = np.where(rows["lower"] * rows["upper"] > 0, colour("component", 1), "#BBBBBB")
        each.vlines(rank, rows["lower"], rows["upper"], list(shades), linewidth=0.7)
        each.plot(rank, rows["estimate"], ".", color=INK, markersize=2 if len(rows) > 60 else 6)
        each.axhline(0, color=GUIDE, linewidth=0.8, linestyle="--")
        if len(rows) <= _MOST_NAMES:
            each.set_xticks(rank, [label(unit, 20) for unit in rows["unit"]], rotation=90, size=8)
        each.set_title(label(name), size=10)
        each.set(xlabel=f"{what}, in order", ylabel="Distance from the centre")
    return one_or_many(drawn)


def retention(fit: Readers, *, ax: Axes | None = None) -> Axes:
    """Plot the share of units that reach each visit, by class, for a fit with `dropout=`.

    A unit counts in each class by its probability. A state's line is for a unit that stays in that
    state. With normal effects and no components, units fall into thirds of each effect.
    """
    panel, ax = rows_of(fit), axes(ax)
    if (dropped_out := panel.extras.dropped_out) is None:
        raise ValueError('This plot needs a model of drop-out. Fit with dropout="~1".')
    is_visit = np.r_[True, (np.diff(panel.occasion) != 0) | (np.diff(panel.unit) != 0)]
    visit = np.cumsum(is_visit) - np.cumsum(is_visit)[panel.chains.first[panel.unit]]
    lines = [("All units", INK, "--", np.ones(len(dropped_out))), *_classes(fit)]
    for name, shade, style, share in lines:
        weight = share * panel.sampling.weight[panel.unit]
        leave, at_risk = (
            np.bincount(visit, weight * each)[:-1] for each in (dropped_out > 0, dropped_out != 0)
        )
        stay = np.cumprod(np.r_[1, 1 - leave / np.maximum(at_risk, 1e-300)])
        ax.plot(
            np.arange(1, len(stay) + 1), stay, style, color=shade, marker=".", label=label(name)
        )
    whole_ticks(ax.xaxis)
    ax.set(xlabel="Visit", ylabel="Share still in the study", ylim=(0, 1.03))
    legend(ax)
    return ax


def _classes(fit: Readers) -> list[tuple[str, str, str, Floats]]:
    """Return each class's name, colour, line style and share of each observation."""
    panel, result, lines = rows_of(fit), estimate_of(fit), []
    mixture = Mixture.of(*result.world("be plotted with its data"))
    weight = mixture.e_step().smoothed
    for kind, axis, count in (("component", 1, fit.G), ("state", 0, fit.m)):
        for k, share in enumerate(
            mixture.over_nodes(weight).sum(axis=axis) if count > 1 else (), 1
        ):
            lines.append((f"{kind.capitalize()} {k}", colour(kind, k), "-", share))
    if mixture.nodes is not None and fit.G == 1:
        terms, sds = result.layout.coords["tc_term"], result.values["zeta_sd"]
        for place, effects in enumerate(mixture.nodes.effects()):
            third = np.digitize(effects, sds[place] * ndtri([1 / 3, 2 / 3]))[:, panel.unit]
            for k, word in enumerate(("Low", "Middling", "High")):
                share = np.sum(weight.sum(axis=1) * (third == k), axis=0)
                style = ("-", ":", "-.")[place]
                lines.append((f"{word} {terms[place]}", colour("component", k + 1), style, share))
    return lines
