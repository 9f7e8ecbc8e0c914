"""Plots of a search over G and m."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from lqmix_pm.data.specification import check_choice
from lqmix_pm.results.choices import METHODS
from lqmix_pm.results.selection import Search, chosen_key, keys_of

from .style import GUIDE, INK, MARKERS, Panels, axes, colour, label, legend, one_or_many, panels


def criterion(search: Search, method: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a criterion, by default the search's own, against G and m. A ring marks the choice."""
    method = method or _checked(search).method
    check_choice(
        "method", method, [each for each in METHODS if each != "cv" or "cv" in search.table]
    )
    ax, table = axes(ax), search.table
    _by_cell(ax, table.assign(value=table["loglik" if method == "lk" else method]))
    ax.set_ylabel({"lk": "Log-likelihood", "cv": "Held-out check loss"}.get(method, method.upper()))
    legend(ax, labelspacing=0.9)
    return ax


def stability(
    search: Search, terms: str | Sequence[str] | None = None, *, ax: Panels | None = None
) -> Panels:
    """Plot each term's average effect against G and m, by default for all but the intercept.

    A ring marks the choice, and the band is its 95 % interval if it has a bootstrap.
    """
    table = _checked(search).stability()
    table = table.set_axis(
        [", ".join(key) if isinstance(key, tuple) else key for key in table.index]
    )
    known = list(table.index.unique())
    usual = [term for term in known if not term.endswith("Intercept")] or known
    chosen = usual if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in chosen:
        check_choice("terms", term, known)
    drawn = panels(ax, len(chosen), "term")
    for each, term in zip(drawn, chosen, strict=True):
        rows = table.loc[[term]].reset_index(drop=True)
        rows["chosen"] = [cell == chosen_key(search.table) for cell in keys_of(rows)]
        _by_cell(each, rows.assign(value=rows["estimate"]))
        for bounds in rows[rows["chosen"]].filter(["lower", "upper"]).dropna(axis=1).to_numpy():
            if len(bounds):
                each.axhspan(*bounds, color=GUIDE, alpha=0.25, linewidth=0)
        each.set_title(label(term), size=10)
        each.set_ylabel("Average effect")
    legend(drawn[-1], labelspacing=0.9)
    return one_or_many(drawn)


def _checked(search: Search) -> Search:
    if not isinstance(search, Search):
        raise TypeError("This plot takes the result of search_lqmix().")
    return search


def _by_cell(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the column `value`. Normal effects stand apart, after the largest G, and discrete
    components that are tried beside mixtures are dashed."""
    across, lines = ("G", "m") if table["G"].nunique(dropna=False) > 1 else ("m", "G")
    beyond = table["G"].max() + 1 if table["G"].notna().any() else 1
    table = table.assign(is_normal=table["G"].isna(), G=table["G"].fillna(beyond).astype(int))
    table["is_beside"] = table.get("asked") == "discrete"
    for count, (_, rows) in zip(sorted(table[lines].unique()), table.groupby(lines), strict=True):
        shade = colour("state" if lines == "m" else "component", count)
        style = MARKERS[(count - 1) % len(MARKERS)] + "-"
        name = (
            "Normal effects" if rows["is_normal"].all() and lines == "G" else f"{lines} = {count}"
        )
        for place, (_, own) in enumerate(rows[~rows["is_beside"]].groupby("is_normal")):
            ax.plot(own[across], own["value"], style, color=shade, label=None if place else name)
        if len(own := rows[rows["is_beside"]]):
            hollow = {"color": shade, "markerfacecolor": "none", "label": f"{name}, discrete"}
            ax.plot(own[across], own["value"], style + "-", **hollow)  # type: ignore[arg-type]
    chosen = table[table["chosen"]]
    ring = {"facecolors": "none", "edgecolors": INK, "label": "Chosen", "zorder": 3}
    ax.scatter(chosen[across], chosen["value"], 260, **ring)  # type: ignore[arg-type]
    ticks = table.groupby(across)["is_normal"].all()
    names = ["normal" if across == "G" and own else str(at) for at, own in ticks.items()]
    ax.set_xticks(ticks.index, names)
    ax.set_xlabel("Components, G" if across == "G" else "States, m")
