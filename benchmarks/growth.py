"""Smooths against the best fixed spline and qgam, and the centiles of held-out units."""

import time

import numpy as np
import pandas as pd

import lqmix_pm as lq
from simulations.curves import SHAPES, Growth
from simulations.seeds import generators
from simulations.tails import LEVELS, QUIET

from . import peers
from .real_panels import read
from .study import options, publish, run_cells
from .tails import REPLICATES

MODEL = {"group": "id", "time": "t", "effects": "normal", "se": False, "seed": 1} | QUIET
DESIGNS = [Growth(shape, visits) for shape in SHAPES for visits in ("regular", "irregular")]
FIXED = ["t", *(f"bs(t, df={df})" for df in (3, 4, 6, 9))]
GRID = np.linspace(0.02, 0.98, 25)
REFERENCES = {"chicks": "log(y) ~ s(t)", "milk": "y ~ s(t) + x", "bilirubin": "y ~ s(t) + x"}


def smooths(design, panels):
    rows, truth = [], design.truth(GRID, LEVELS).ravel()
    lq.lqmix(
        "y ~ s(t)", design.simulate(np.random.default_rng(0)), random_tc="~1", **MODEL
    )  # loads kernels
    for rng in generators(design, panels):
        data = design.simulate(rng)
        for term in ["s(t)", *FIXED]:
            start = time.process_time()
            fit = lq.lqmix(f"y ~ {term}", data, random_tc="~1", **MODEL)
            row = {"term": term, "seconds": time.process_time() - start}
            fit = fit.bootstrap(REPLICATES, **QUIET) if term == "s(t)" else fit
            curves = fit.curve("t", at=GRID, qtl=LEVELS, progressbar=False)
            row["square"] = float(np.mean((curves["estimate"] - truth) ** 2))
            if term == "s(t)":
                row["covers"] = float(
                    np.mean((curves["lower"] <= truth) & (truth <= curves["upper"]))
                )
            rows.append(row)
    return rows


def qgam(design, panels):
    data = [design.simulate(r).assign(panel=k) for k, r in enumerate(generators(design, panels))]
    curves = peers.r_qgam(pd.concat(data), LEVELS, GRID.tolist()) or []
    return [
        {"square": float(np.mean((np.array(x) - design.truth(GRID, LEVELS)) ** 2))} for x in curves
    ]


def ratio(ours, theirs):
    """Write the ratio of two root mean square errors on the same panels, with its error."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)[: len(ours)]
    found = np.sqrt(ours.mean() / theirs.mean())
    error = (
        found / 2 * np.std(ours / ours.mean() - theirs / theirs.mean(), ddof=1) / np.sqrt(len(ours))
    )
    return f"{found:.2f} ± {error:.2f}"


def smooth_line(design, table, theirs):
    by_term = dict(list(table.groupby("term")))
    best = min(FIXED, key=lambda term: by_term[term]["square"].mean())
    ours, fixed = by_term["s(t)"], by_term[best]
    return {
        "shape": design.shape,
        "visits": design.visits,
        "best fixed": f"`{best}`",
        "error over its": ratio(ours["square"], fixed["square"]),
        "qgam's": ratio(theirs["square"], fixed["square"]) if len(theirs) else "",
        "coverage, %": f"{100 * ours['covers'].mean():.0f} ± {100 * ours['covers'].sem():.0f}",
        "time over its": f"{ours['seconds'].sum() / fixed['seconds'].sum():.1f}",
    }


def centiles(cell):
    """Hold out each fifth of the units in turn."""
    (panel,), parts = cell, []
    data = read(panel)
    data["third"] = pd.qcut(data["t"], 3, labels=False)
    for fold in range(5):
        held = data[data["id"] % 5 == fold]
        fit = lq.lqmix(REFERENCES[panel], data.drop(held.index), random_tc="~1 + t", **MODEL)
        for given in ("population", "history"):
            parts.append(
                held[["id", "third"]].assign(
                    given=given, centile=fit.centiles(held, given)["centile"]
                )
            )
    return pd.concat(parts).to_dict("records")


def centile_line(panel, given, rows):
    """A share's error is between units, and at least that of independent rows."""
    line, distances = {"panel": panel, "given": given}, []
    for centile in (5, 50, 95):
        shares = []
        for _, own in rows.groupby("third"):
            below, p = own["centile"] < centile, centile / 100
            variance = max(
                np.sum((below - p).groupby(own["id"]).sum() ** 2), len(own) * p * (1 - p)
            )
            shares.append(f"{100 * below.mean():.0f}")
            distances.append(abs(below.sum() - p * len(own)) / np.sqrt(variance))
        line[f"below the {centile}th, %"] = ", ".join(shares)
    return line | {"worst, in standard errors": f"{max(distances):.1f}"}


def main():
    settings = options(__doc__, panels=40, parts=("smooths", "centiles"))
    if "smooths" in settings.parts:
        ours = run_cells(smooths, DESIGNS, settings, settings.panels)
        theirs = run_cells(qgam, DESIGNS, settings, max(settings.panels // 3, 2))
        publish(settings.out, "smooths", [smooth_line(x, ours[x], theirs[x]) for x in DESIGNS])
    if "centiles" in settings.parts:
        lines = [
            centile_line(panel, given, rows)
            for (panel,), table in run_cells(centiles, [(x,) for x in REFERENCES], settings).items()
            for given, rows in table.groupby("given", sort=False)
        ]
        publish(settings.out, "centiles", lines)


if __name__ == "__main__":
    main()
