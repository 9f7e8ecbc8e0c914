"""Bias, coverage and time with censored or rounded responses, and with drop-out."""

from functools import partial

import pandas as pd

import lqmix_pm as lq
from lqmix_pm.results.checks.leaving import dropout
from lqmix_pm.results.fit import record_of
from simulations.incomplete import LEAVING, RECORDED
from simulations.seeds import generators
from simulations.tails import FORMULA, LEVELS, QUIET

from . import peers
from .study import options, percent, publish, run_cells
from .tails import REPLICATES, STARTS, coverage_lines, with_error, worst

EFFORT = QUIET | {"qtl": LEVELS, "n_starts": STARTS}


def judged(fit, term, truth):
    found = fit.average().loc[term]
    covers = bool(found["lower"] <= truth <= found["upper"])
    return {"qtl": fit.qtl, "error": found["estimate"] - truth, "covers": covers}


def recorded(design, panels):
    rows, term = [], design.base.term
    for rng in generators(design, panels):
        (data, how), common = design.simulate(rng), design.model | EFFORT | {"seed": rng}
        fits = lq.lqmix(FORMULA, data, **common, **how, R=REPLICATES)
        as_recorded = common | {"n_starts": 1, "errors": "flexible", "rounded": False}
        naive = lq.lqmix(FORMULA, data, **as_recorded, se=False)
        for q, truth in zip(LEVELS, map(design.base.truth, LEVELS), strict=True):
            beyond = any("beyond a limit" in note for note in fits[q].warnings)
            ignoring = naive[q].average().loc[term, "estimate"] - truth
            rows.append(judged(fits[q], term, truth) | {"ignoring": ignoring, "warns": beyond})
    return rows


def crq(design, panels):
    drawn = map(design.simulate, generators(design, panels))
    data = [rows.assign(panel=k, limit=how["censored"][0]) for k, (rows, how) in enumerate(drawn)]
    slopes = peers.r_crq(FORMULA, pd.concat(data), LEVELS, design.base.term)
    if slopes is None:
        return []
    slopes = pd.DataFrame(slopes).apply(pd.to_numeric, errors="coerce")  # it may find no answer
    errors = slopes.to_numpy() - list(map(design.base.truth, LEVELS))
    return [{"qtl": q, "error": e} for row in errors for q, e in zip(LEVELS, row, strict=True)]


def leaving(design, panels):
    rows = []
    for rng in generators(design, panels):
        data, common = design.simulate(rng).query("seen"), design.model | EFFORT | {"seed": rng}
        fits = lq.lqmix(data=data, **common, dropout="~1", R=REPLICATES, replicate_starts=2)
        plain = lq.lqmix(data=data, **common | {"qtl": 0.5, "n_starts": 1}, se=False)
        suggests = not dropout(record_of(plain)).passed  # check()'s row, without the slow ones
        for fit in fits.values():
            ignoring = fit.dropout_effects().loc[design.term, "ignoring"] - design.truth
            row = {
                "ignoring": ignoring,
                "suggests": suggests,
                "rejects": fit.dropout_test().p < 0.05,
            }
            rows.append(judged(fit, design.term, design.truth) | row)
    return rows


def cell(design, q, rows):
    figures = {"bias": with_error(rows["error"]), "ignoring it": with_error(rows["ignoring"])}
    return {"design": str(design), "q": q, **figures, "coverage, %": percent(rows["covers"])}


def tables(limits, dropouts, theirs):
    groups, cells = {}, {"recorded": [], "dropout": []}
    for design, table in limits.items():
        for q, rows in table.groupby("qtl"):
            cells["recorded"].append(cell(design, q, rows) | {"warns, %": percent(rows["warns"])})
            if design.classes == "plain" and len(theirs):
                found = theirs.loc[theirs["qtl"] == q, "error"].dropna()
                cells["recorded"][-1]["crq"] = f"{with_error(found)} ({len(found)} answers)"
            group = ("censored: inside the limits, or a right law", "0.05")
            if rows["warns"].mean() > 0.5 and design.errors != "normal":
                group = ("censored: the rest", "")
            groups.setdefault(("rounded", "0.08") if design.step else group, []).append(rows)
    for design, table in dropouts.items():
        for q, rows in table.groupby("qtl"):
            rates = {"test rejects, %": percent(rows["rejects"])}
            rates["check() suggests it, %"] = percent(rows["suggests"]) * (q == 0.5)
            cells["dropout"].append(cell(design, q, rows) | rates)
            by = "the last response" if design.by == "response" else "classes"
            groups.setdefault((f"drop-out by {by}, {design.errors}", "0.03"), []).append(rows)
    lines = [
        {"what": f"worst bias, {what}", "target": target and f"at most {target}"}
        | {"ours": worst(rows["error"] for rows in each)}
        | {"ignoring it": worst(rows["ignoring"] for rows in each)}
        for (what, target), each in groups.items()
    ]
    covers = [
        rows["covers"] for (what, _), each in groups.items() if "ald" not in what for rows in each
    ]
    return cells, lines + coverage_lines(covers, "ours")


def times():
    """Time default fits at q = 0.9, each in turn with the same fit of the complete panel."""
    pairs, common = {}, QUIET | {"qtl": 0.9, "seed": 1}
    for design in RECORDED[1:4] + RECORDED[6:8]:
        data, how = design.simulate(next(generators(design, 1)))
        call = partial(lq.lqmix, FORMULA, **design.model, **common, errors="flexible")
        pairs[design] = partial(call, data.assign(y=data["true"])), partial(call, data, **how)
    for design in LEAVING[:4]:
        data = design.simulate(next(generators(design, 1)))
        call = partial(lq.lqmix, **design.model, **common)
        pairs[design] = (
            partial(call, data=data),
            partial(call, data=data.query("seen"), dropout="~1"),
        )
    lines = []
    for design, calls in pairs.items():
        for call in calls:
            call(n_starts=1, R=2)  # compiles
        whole, ours = (peers.fastest(call)[0] for call in calls)
        seconds = {"complete, s": f"{whole:.1f}", "incomplete, s": f"{ours:.1f}"}
        lines.append({"design": str(design), **seconds, "ratio": f"{ours / whole:.1f}"})
    return lines


def main():
    settings = options(__doc__, panels=60, parts=("bias", "time"))
    if "bias" in settings.parts:
        limits = run_cells(recorded, RECORDED, settings, settings.panels)
        dropouts = run_cells(leaving, LEAVING, settings, settings.panels)
        plain = [design for design in RECORDED if design.classes == "plain"]
        (theirs,) = run_cells(crq, plain, settings, settings.panels).values()
        cells, lines = tables(limits, dropouts, theirs)
        for name, rows in cells.items():
            publish(settings.out, f"incomplete-{name}", rows)
        publish(settings.out, "incomplete", lines)
    if "time" in settings.parts:
        publish(settings.out, "incomplete-time", times())


if __name__ == "__main__":
    main()
