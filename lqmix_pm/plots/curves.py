"""A centile chart: the population's quantiles along a covariate, over the data."""

import pandas as pd
from numpy.typing import ArrayLike

from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, as_frame, show
from lqmix_pm.results.prediction.population import By, by_columns
from lqmix_pm.results.readers import estimate_of

from .style import GUIDE, INK, Panels, Result, by_level, colour, label, one_or_many, panels
from .timeline import mark_censored

_MOST_POINTS = 3000


def curves(
    fits: Result,
    column: str,
    by: By = None,
    at: ArrayLike | None = None,
    *,
    data: Table | None = None,
    level: float = 0.95,
    response: str | None = None,
    ax: Panels | None = None,
) -> Panels:
    """Plot `curve` at each quantile with its band, over the responses, in a panel for each group.

    The arguments are as in `Fit.curve`; `response` chooses one of several, and `ax` has one axes
    for each group. At most 3,000 responses are drawn in a panel, and none without the fit's rows.
    """
    results = by_level(fits)
    result = estimate_of(next(iter(results.values())))
    names = result.coding.responses
    if response is not None:
        check_choice("response", response, names)
    by = by_columns(by)
    k, lines = names.index(response or names[0]), {}
    for fit in results.values():
        table = fit.curve(column, by, at, data=data, level=level)
        ours = table.drop(columns=[*by, column]).rename(columns=lambda name: name.rstrip("_"))
        ours = ours.assign(x=table[column], group=_titles(table, by))
        is_own = ours["response"] == names[k] if len(names) > 1 else slice(None)
        lines[estimate_of(fit).coding.spec.qtl[k]] = ours[is_own]

    points = pd.DataFrame(columns=["at", "y", "below", "above", "group"])
    if (panel := result.panel) is not None:
        mine = panel.data.response == k
        table = panel.table if data is None or set(by) <= set(panel.table) else as_frame(data)
        if len(table) == len(panel.table):
            rows = table.iloc[panel.row[mine]]
            points = pd.DataFrame({"at": rows[column].to_numpy(), "y": panel.data.y[mine]})
            points["below"], points["above"] = panel.censored[:, mine]
            points["group"] = _titles(rows, by)
    groups = next(iter(lines.values()))["group"].unique()
    drawn, shade = panels(ax, len(groups), "group"), colour("component", 1)
    for each, group in zip(drawn, groups, strict=True):
        # The curves go first, so that a factor's levels stand in their own order.
        for q, table in lines.items():
            rows = table[table["group"] == group]
            if "lower" in rows:
                each.fill_between(
                    rows["x"], rows["lower"], rows["upper"], color=shade, alpha=0.2, linewidth=0
                )
            each.plot(rows["x"], rows["estimate"], color=shade, linewidth=2.2 if q == 0.5 else 1.2)
            end = rows["x"].iloc[-1], rows["estimate"].iloc[-1]
            each.annotate(
                f"{q:g}", end, (3, 0), textcoords="offset points", va="center", size=8, color=INK
            )
        own = points[points["group"] == group]
        own = own.iloc[:: len(own) // _MOST_POINTS + 1]
        if len(own):
            each.scatter(own["at"], own["y"], 6, GUIDE, alpha=0.5, linewidths=0, zorder=0.5)
            mark_censored(each, own, GUIDE, is_named=False)
        each.set(xlabel=label(column), ylabel=label(names[k]))
        each.set_title(label(group), size=10)
        each.margins(x=0.08)
    limits = [each.get_ylim() for each in drawn]
    for each in drawn:
        each.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))
    return one_or_many(drawn)


def _titles(table: pd.DataFrame, by: list[str]) -> list[str]:
    """Return the title of each row's panel."""
    rows = table[by].to_numpy(object)
    return [
        ", ".join(f"{n} = {show(value)}" for n, value in zip(by, row, strict=True)) for row in rows
    ]
