"""Tail effects under normal unit effects, against the ALD with five components, lqmm and iqrL."""

from functools import partial

import numpy as np
import pandas as pd

import lqmix_pm as lq
from simulations.seeds import generators
from simulations.tails import FORMULA, LEVELS, QUIET, TailDesign, simulate

from . import peers
from .study import options, percent, publish, run_cells
from .tails import REPLICATES, STARTS, coverage_lines, lqmm, with_error, worst

NORMAL = {"group": "id", "time": "t", "random_tc": "~1", "effects": "normal"}
DESIGNS = [
    TailDesign("normal", "normal", "normal", "spread"),
    TailDesign("normal", "normal", "skewed", "tail"),
    TailDesign("normal", "normal", "bimodal", "spread"),
    TailDesign("normal", "normal", "normal", "spread", "AR 0.5"),
    TailDesign("normal", "skewed", "normal", "tail"),
    TailDesign("normal", "skewed", "skewed", "spread"),
    TailDesign("normal", "skewed", "t3", "spread"),
    TailDesign("normal", "t3", "normal", "spread"),
    TailDesign("normal", "t3", "skewed", "spread"),
    TailDesign("normal", "t3", "t3", "tail"),
]


def normal_effects(design, panels):
    rows = []
    for rng in generators(design, panels):
        data, common = simulate(design, rng), QUIET | {"qtl": LEVELS, "seed": rng}
        ours = lq.lqmix(FORMULA, data, **NORMAL, **common, R=REPLICATES)
        paper = design.model | {"errors": "ald", "n_starts": STARTS}
        ald = lq.lqmix(FORMULA, data, **paper, **common, se=False)
        for q in LEVELS:
            found, theirs = (fits[q].average().loc[design.term] for fits in (ours, ald))
            truth = design.truth(q)
            rows.append(
                {"qtl": q, "normal": found["estimate"] - truth, "ALD": theirs["estimate"] - truth}
                | {"covers": bool(found["lower"] <= truth <= found["upper"])}
                | {"warns": any("nodes" in note for note in ours[q].warnings)}
            )
    return rows


def iqrl(design, panels):
    data = [simulate(design, r).assign(panel=k) for k, r in enumerate(generators(design, panels))]
    slopes = peers.r_iqrl(pd.concat(data), LEVELS, design.term)
    errors = [] if slopes is None else np.subtract(slopes, list(map(design.truth, LEVELS)))
    return [{"qtl": q, "iqrL": e} for row in errors for q, e in zip(LEVELS, row, strict=True)]


def seconds(data):
    """Return our time for a fit at q = 0.9 and for 200 replicates, and then lqmm's."""
    call = partial(lq.lqmix, FORMULA, data, **NORMAL, qtl=0.9, seed=1, progressbar=False)
    alone, fit = peers.fastest(partial(call, se=False), 3)
    replicates = peers.fastest(partial(fit.bootstrap, 200, progressbar=False))[0]
    theirs = peers.r_lqmm_times(FORMULA, data, 0.9, 20) or [np.nan, np.nan]
    return alone, replicates, theirs[0], 200 * theirs[1]


def times():
    """Either program's time varies much between panels, so each design has five."""
    lines = []
    for design in DESIGNS:
        found = np.array([seconds(simulate(design, rng)) for rng in generators(design, 5)])
        mean, worst_panel = found.mean(axis=0), (found[:, :2] / found[:, 2:]).max(axis=0)
        lines.append(
            {"unit effects, errors": name(design), "fit, s": f"{mean[0]:.2f}"}
            | {"200 replicates, s": f"{mean[1]:.1f}"}
            | {"fit over lqmm's": f"{mean[0] / mean[2]:.1f} ({worst_panel[0]:.1f})"}
            | {"replicates over lqmm's": f"{mean[1] / mean[3]:.2f} ({worst_panel[1]:.2f})"}
        )
    return lines


def name(design):
    return str(design).removeprefix("normal, ")


def tables(results, rivals):
    cells, errors = [], {}
    for design, table in results.items():
        for q, rows in table.groupby("qtl"):
            found = {"normal effects": rows["normal"], "ALD, G = 5": rows["ALD"]}
            for peer, each in rivals.items():
                if len(theirs := each.get(design, ())):
                    found[peer] = theirs.loc[theirs["qtl"] == q, peer]
            for method, values in found.items():
                errors.setdefault(design.pattern, {}).setdefault(method, []).append(values)
            cells.append(
                {"unit effects, errors": name(design), "q": q}
                | {method: with_error(values) for method, values in found.items()}
                | {"coverage, %": percent(rows["covers"])}
            )
    lines = [
        {"what": f"worst bias: {what}", "target": f"at most {target}"}
        | {method: worst(each) for method, each in errors[pattern].items()}
        for pattern, what, target in (
            ("spread", "spread in x", "0.04"),
            ("tail", "one tail", "0.10"),
        )
    ]
    covers = [rows["covers"] for table in results.values() for _, rows in table.groupby("qtl")]
    warns = percent(pd.concat(results.values()).query("qtl == 0.5")["warns"])
    lines += coverage_lines(covers, "normal effects")
    return cells, [*lines, {"what": "fits that warn of their nodes, %", "normal effects": warns}]


def main():
    settings = options(__doc__, panels=60, parts=("bias", "time"))
    if "bias" in settings.parts:
        results = run_cells(normal_effects, DESIGNS, settings, settings.panels)
        rivals = {
            "lqmm": run_cells(lqmm, DESIGNS, settings, max(settings.panels // 6, 2)),
            "iqrL": run_cells(iqrl, DESIGNS, settings, max(settings.panels // 30, 2)),
        }
        cells, lines = tables(results, rivals)
        publish(settings.out, "normal-cells", cells)
        publish(settings.out, "normal", lines)
    if "time" in settings.parts:
        publish(settings.out, "normal-time", times())


if __name__ == "__main__":
    main()
