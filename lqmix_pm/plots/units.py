"""Caterpillar plots of how units, or clusters, differ by degree."""

import numpy as np
import pandas as pd

from lqmix_pm.data.specification import check_choice
from lqmix_pm.results.readers import Readers

from .style import (
    GUIDE,
    INK,
    Panels,
    Result,
    by_level,
    colour,
    label,
    one_or_many,
    panels,
    single,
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
