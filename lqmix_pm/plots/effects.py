"""Plots of what covariates do."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, as_frame
from lqmix_pm.results.latent.covariates import probabilities_at
from lqmix_pm.results.levels import Levels
from lqmix_pm.results.readers import Readers, estimate_of

from .style import (
    GUIDE,
    INK,
    MARKERS,
    Panels,
    Result,
    by_level,
    colour,
    label,
    legend,
    one_or_many,
    panels,
    single,
)


def coefficients(
    fits: Result | Mapping[str, Result],
    terms: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    ax: Panels | None = None,
) -> Panels:
    """Plot effects against the quantile, with confidence bands.

    Parameters
    ----------
    fits : QuantileFits or Posterior, or a dict of results
        The result of a call with a list of quantiles. A dict overlays several under its keys.
    terms : str or list of str, optional
        The terms to show; by default all but a random intercept. A random term shows its `average`.
    level : float
        The confidence level.
    simultaneous : bool
        Whether a band holds the effect at all quantiles at once, as in `QuantileFits.bands`.
    ax : Axes or array of Axes, optional
        One for each term.

    Returns
    -------
    Axes or array of Axes
        One for each term.
    """
    if isinstance(fits, Levels):
        fits = {"": fits}
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("This plot takes fits at several quantiles: pass a list as qtl.")
    tables, random = {}, set()
    for name, result in fits.items():
        each = by_level(result)
        first = estimate_of(next(iter(each.values())))
        labels = np.array(first.averages.labels, object)
        random |= set(labels[first.averages.is_random])
        table = pd.concat(
            [own.average(level).assign(qtl=q, term=labels[first.shown]) for q, own in each.items()]
        )
        if simultaneous and isinstance(result, Levels):
            table[["lower", "upper"]] = result.bands(level=level)[["lower", "upper"]].to_numpy()
        tables[name] = table.reset_index(drop=True)
    known = list(pd.concat(tables.values())["term"].unique())
    usual = [term for term in known if term != "Intercept" or term not in random] or known
    chosen = usual if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in chosen:
        check_choice("terms", term, known)
    drawn = panels(ax, len(chosen), "term")
    for axis, term in zip(drawn, chosen, strict=True):
        for place, table in enumerate(tables.values()):
            rows = table[table["term"] == term]
            shade = colour("component", place + 1) if len(tables) > 1 else INK
            band = (
                {"color": shade, "alpha": 0.15}
                if len(tables) > 1
                else {"color": GUIDE, "alpha": 0.3}
            )
            if "lower" in rows and len(rows) > 1:
                axis.fill_between(rows["qtl"], rows["lower"], rows["upper"], linewidth=0, **band)  # type: ignore[arg-type]
            elif "lower" in rows:
                axis.vlines(rows["qtl"], rows["lower"], rows["upper"], color=shade)
            style = MARKERS[place % len(MARKERS)] + "-"
            axis.plot(rows["qtl"], rows["estimate"], style, color=shade, markersize=4)
        if term != "Intercept":
            axis.axhline(0, color=GUIDE, linewidth=0.8, linestyle="--")
        axis.set_title(label(term) + ", on average" * (term in random), size=10)
        axis.set(xlabel="Quantile", ylabel="Effect")
    if len(tables) > 1:
        legend(drawn[-1], handles=drawn[-1].lines[: len(tables)], labels=list(map(label, tables)))
    return one_or_many(drawn)


def probabilities(
    fit: Readers, at: Table, of: str | None = None, *, level: float = 0.95, ax: Panels | None = None
) -> Panels:
    """Plot the latent probabilities against a covariate, with intervals.

    Parameters
    ----------
    fit : Fit
        A fit with latent covariates.
    at, of, level
        As in `Fit.probabilities_at`. The first column of `at` goes on the horizontal axis; hold
        the others constant for a curve.
    ax : Axes or array of Axes, optional
        For transitions, one for each state that is left.

    Returns
    -------
    Axes or array of Axes
    """
    covariates, results = probabilities_at(estimate_of(single(fit)), at, of, level)
    table, frame = pd.DataFrame(results), as_frame(at)
    names = [name for name in frame if name in covariates]
    varying = [name for name in names if frame[name].nunique() > 1] or names[:1]
    is_curve = (
        len(varying) == 1
        and frame[varying[0]].dtype.kind in "if"
        and frame[varying[0]].nunique() > 6
    )
    x = frame[varying[0]].to_numpy() if is_curve else np.arange(len(frame))
    kind = "component" if "component" in table else "state"
    is_move = "next_state" in table
    groups = [rows for _, rows in table.groupby("state")] if is_move else [table]
    drawn = panels(ax, len(groups), "state")
    for origin, (each, rows) in enumerate(zip(drawn, groups, strict=True), 1):
        classes = rows.groupby("next_state" if is_move else kind)
        for number, (_, line) in enumerate(classes, 1):
            shift = 0 if is_curve else 0.5 * ((number - 0.5) / len(classes) - 0.5)
            _draw(each, x + shift, line, colour(kind, number), number, is_curve)
        if not is_curve:
            ticks = [
                label(", ".join(map(str, row)), 14)
                for row in frame[varying].itertuples(index=False)
            ]
            each.set_xticks(x, ticks)
            each.set_xlim(-0.5, len(x) - 0.5)
        each.set(xlabel=label(", ".join(varying)), ylabel="Probability", ylim=(-0.03, 1.03))
        each.set_title(f"From state {origin}" if is_move else "", size=10)
    legend(
        drawn[-1],
        title="To state" if is_move else "Component" if kind == "component" else "First state",
    )
    return one_or_many(drawn)


def _draw(
    ax: Axes, x: np.ndarray, line: pd.DataFrame, shade: str, number: int, is_curve: bool
) -> None:
    order = np.argsort(x)
    x, line = x[order], line.iloc[order]
    style = "-" if is_curve else MARKERS[(number - 1) % len(MARKERS)]
    ax.plot(x, line["probability"], style, color=shade, label=str(number))
    if "lower" in line and is_curve:
        ax.fill_between(x, line["lower"], line["upper"], color=shade, alpha=0.2, linewidth=0)
    elif "lower" in line:
        ax.vlines(x, line["lower"], line["upper"], color=shade)
