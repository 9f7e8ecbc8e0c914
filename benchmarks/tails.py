"""Bias, error and coverage of tail effects: flexible errors, the ALD and lqmm."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import lqmix_pm as lq
from simulations.seeds import generators
from simulations.tails import DESIGNS, FORMULA, LEVELS, QUIET, simulate

from . import peers
from .study import options, percent, publish, run_cells

# Less than the defaults, to keep the study to about 80 minutes of one core.
REPLICATES, STARTS, LQMM_SHARE = 30, 5, 10
MORE_FOR_ONE_TAIL = 6


def told_the_classes(design, data):
    """Fit a plain quantile regression that knows each row's class, or its unit's effect."""
    terms = {"TC": "component", "TV": "state", "TCTV": "state + z * component"}
    formula = f"{FORMULA} + {terms.get(design.classes, 'effect')}"
    return lq.lqr(formula, data, qtl=LEVELS, se=False, **QUIET)


@cache
def truths(design):
    """Return the true effect on the recorded response at each level, which the ALD estimates.

    Rounding changes a response's quantiles, so there it comes from one very large panel.
    """
    if design.twist != "ties":
        return {q: design.truth(q) for q in LEVELS}
    fits = told_the_classes(design, simulate(design, np.random.default_rng(0), units=100_000))
    return {q: fits[q].params["beta"].sel(fixed_term=design.term).item() for q in LEVELS}


def tails(design, panels):
    """An effect on one tail is far noisier, so it gets more panels, which have no bootstrap."""
    rows, count = [], panels * (MORE_FOR_ONE_TAIL if design.pattern == "tail" else 1)
    for number, rng in enumerate(generators(design, count)):
        data = simulate(design, rng)
        model = design.model | QUIET | {"qtl": LEVELS, "n_starts": STARTS, "seed": rng}
        fits = {
            "flexible": lq.lqmix(FORMULA, data, **model, R=REPLICATES, se=number < panels),
            "ald": lq.lqmix(FORMULA, data, **model, errors="ald", se=False),
            "told": told_the_classes(design, data),
        }
        for q in LEVELS:
            truth, at = truths(design)[q], {"fixed_term": design.term}
            row = {name: fit[q].params["beta"].sel(at).item() - truth for name, fit in fits.items()}
            # The default takes a coarse grid as rounding, and estimates the effect beneath it.
            row["flexible"] += truth - design.truth(q)
            row["qtl"] = q
            if number < panels:
                lower, upper = fits["flexible"][q].conf_int()["beta"].sel(at).values
                row["covers"] = bool(lower <= design.truth(q) <= upper)
            if design.twist == "lognormal x":
                below = data["y"] < fits["flexible"][q].predict()
                top = data["x"] > data["x"].quantile(0.98)
                row |= {"top": below[top].mean(), "rest": below[~top].mean()}
            rows.append(row)
    return rows


def bias(design, panels):
    """The default alone, with no bootstrap: a quick look for gross bias."""
    rows = []
    for rng in generators(design, panels):
        model = design.model | QUIET | {"qtl": LEVELS, "n_starts": STARTS, "seed": rng}
        fits = lq.lqmix(FORMULA, simulate(design, rng), **model, se=False)
        effects = fits.params["beta"].sel(fixed_term=design.term)
        rows.append({f"q = {q}": effects.sel(qtl=q).item() - design.truth(q) for q in LEVELS})
    return rows


def lqmm(design, panels):
    """Run lqmm, which has no states, on the first panels of the designs that it can take."""
    if "TV" in design.classes:
        return []
    data = [
        simulate(design, rng).assign(panel=k) for k, rng in enumerate(generators(design, panels))
    ]
    slopes = peers.r_lqmm(FORMULA, pd.concat(data), LEVELS, design.term)
    truth = list(truths(design).values())
    errors = [] if slopes is None else np.subtract(slopes, truth)
    return [{"qtl": q, "lqmm": e} for row in errors for q, e in zip(LEVELS, row, strict=True)]


def with_error(values):
    return f"{values.mean():+.3f} ± {values.std() / np.sqrt(len(values)):.3f}"


def over_told(rows, law):
    """Return the ratio of two root mean square errors, and its standard error."""
    ours, told = rows[law] ** 2, rows["told"] ** 2
    ratio = np.sqrt(ours.mean() / told.mean())
    return ratio, ratio / 2 * (ours / ours.mean() - told / told.mean()).std() / np.sqrt(len(rows))


def group_of(design):
    if design.pattern == "tail":
        return "one tail", 0.10
    if design.twist.startswith("AR") or design.twist == "unequal":
        return "serial errors, or unequal spreads", 0.06
    return "constant spread, or spread in x", 0.04


def tables(results, rivals):
    cells, targets = [], {}
    for design, table in results.items():
        for q, rows in table.groupby("qtl"):
            theirs = rivals[design].query(f"qtl == {q}")["lqmm"] if len(rivals[design]) else []
            cells.append(
                {
                    "design": str(design),
                    "q": q,
                    "bias, flexible": with_error(rows["flexible"]),
                    "ALD": with_error(rows["ald"]),
                    "lqmm": with_error(theirs) if len(theirs) else "",
                    "RMSE over told": f"{over_told(rows, 'flexible')[0]:.2f}",
                    "the ALD's": f"{over_told(rows, 'ald')[0]:.2f}",
                    "coverage, %": percent(rows["covers"].dropna()),
                }
            )
            targets.setdefault(group_of(design), []).append((design, rows, theirs))
    return cells, summary(targets)


def worst(errors):
    errors = [each for each in errors if len(each)]
    return with_error(max(errors, key=lambda each: abs(each.mean()))) if errors else ""


def summary(targets):
    lines = [
        {
            "what": f"worst bias: {name}",
            "target": f"at most {target:.2f}",
            "flexible": worst(rows["flexible"] for _, rows, _ in cells),
            "ALD": worst(rows["ald"] for _, rows, _ in cells),
            "lqmm": worst(theirs for *_, theirs in cells),
        }
        for (name, target), cells in targets.items()
    ]
    cells = [cell[:2] for group in targets.values() for cell in group]
    for name, target, far in (("far apart", "at most 1.5", True), ("the rest", "", False)):
        chosen = [rows for design, rows in cells if (design.apart == "far") == far]
        ratios = {
            title: "{:.2f} ± {:.2f}".format(*max(over_told(rows, law) for rows in chosen))
            for title, law in (("flexible", "flexible"), ("ALD", "ald"))
        }
        lines.append({"what": f"worst RMSE over told: {name}", "target": target, **ratios})
    return lines + coverage_lines([rows["covers"].dropna().astype(bool) for _, rows in cells])


def coverage_lines(covers, column="flexible"):
    p = np.sort([stats.binom.cdf(each.sum(), len(each), 0.9) for each in covers])
    n_low = int(np.cumprod(p * np.arange(len(p), 0, -1) < 0.05).sum())
    return [
        {"what": what, "target": target, column: figure}
        for what, target, figure in (
            ("coverage, pooled, %", "93 to 97", percent(pd.concat(covers))),
            ("coverage, worst cell, %", "", percent(min(covers, key=np.mean))),
            ("cells significantly below 90 % (Holm)", "none", f"{n_low} of {len(covers)}"),
        )
    ]


def publish_bias(settings):
    lines = [
        {"design": str(design)} | {name: with_error(errors) for name, errors in table.items()}
        for design, table in run_cells(bias, DESIGNS, settings, settings.panels).items()
    ]
    publish(settings.out, "tails-bias", lines)


def publish_comparison(settings):
    results = run_cells(tails, DESIGNS, settings, settings.panels)
    rivals = run_cells(lqmm, DESIGNS, settings, max(settings.panels // LQMM_SHARE, 2))
    cells, lines = tables(results, rivals)
    publish(settings.out, "tails-cells", cells)
    publish(settings.out, "tails", lines)
    skewed = next(table for design, table in results.items() if design.twist == "lognormal x")
    shares = [
        {
            "q": q,
            "top 2 % of x": with_error(rows["top"])[1:],
            "the rest": with_error(rows["rest"])[1:],
        }
        for q, rows in skewed.groupby("qtl")
    ]
    publish(settings.out, "tails-lognormal", shares)


def main():
    parts = {"bias": publish_bias, "comparison": publish_comparison}
    settings = options(__doc__, panels=200, parts=tuple(parts))
    for name in settings.parts:
        parts[name](settings)


if __name__ == "__main__":
    main()
