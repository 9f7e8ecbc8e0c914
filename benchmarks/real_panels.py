"""The default call on real panels: the trials of ../shared/real.py, and intervals for a shift."""

import importlib
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lqmix_pm as lq

from .reference import SHARED
from .study import covered, options, publish, run_cells

TRIALS = ("forecasts", "seeds", "centiles", "effects")
MODELS = {"G = 3": {"G": 3}, "normal effects": {"effects": "normal"}}
REPLICATES = 30


def real():
    if not (SHARED / "real.py").exists():
        sys.exit("This study needs the real panels and their trials, in ../shared.")
    sys.path.append(str(SHARED))
    return importlib.import_module("real")


def read(panel):
    return pd.read_csv(real().FOLDER / f"{panel}.csv")


def ratios(cell):
    trial, panel = cell
    found = getattr(real(), trial)(read(panel), {})
    return [{"model": model, "ratio": float(ratio)} for model, ratio in found]


def intervals(cell, repeats):
    """Plant a shift in fresh sets of units, and see whether its intervals hold it."""
    (panel, model), rows, trials = cell, [], real()
    data = read(panel)
    # The largest panel is four times as slow as the others.
    for seed in range(100, 100 + repeats // (3 if len(data) > 2000 else 1)):
        planted, truth = trials.planted(data, seed, 0.0)
        call = trials.UNITS | MODELS[model] | {"se": True, "R": REPLICATES, "n_jobs": 1}
        fits = lq.lqmix(trials.FORMULA, planted, random_tc="~1", seed=seed, **call)
        for q, effect in zip(trials.LEVELS, truth, strict=True):
            found = fits[q].average().loc["D"]
            rows.append(
                {"repeat": seed, "covers": bool(found["lower"] <= effect <= found["upper"])}
            )
    return rows


def trial_lines(results):
    table = pd.concat(results, names=["trial", "panel"]).reset_index()
    lines = []
    for (trial, model), rows in table.groupby(["trial", "model"], sort=False):
        worst = rows.loc[rows["ratio"].idxmax()]
        lines.append(
            {
                "trial": trial,
                "model": model,
                "geometric mean": f"{np.exp(np.log(rows['ratio'].clip(1e-3)).mean()):.2f}",
                "worst": f"{worst['ratio']:.2f} ({worst['panel']})",
                "limit": real().LIMITS[trial],
            }
        )
    return lines


def draw_trials(results, path):
    """Draw each panel's ratio to the simpler method. Seeds have no such method."""
    table = pd.concat(results, names=["trial", "panel"]).reset_index().query("trial != 'seeds'")
    figure = Figure((7, 4), layout="constrained")
    ax, rows = figure.add_subplot(), table["trial"] + ": " + table["model"]
    for (panel, own), marker in zip(table.groupby("panel"), "os^vDPX*", strict=False):
        place = pd.Index(rows.unique()).get_indexer(rows[own.index])
        ax.plot(own["ratio"], place, marker, alpha=0.8, label=panel)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(rows.nunique()), rows.unique())
    ax.set(xlabel="Our error over the simpler method's (lower is better)", xlim=(0, None))
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def interval_lines(results):
    table = pd.concat(results, names=["panel", "model"]).reset_index()
    groups = [*table.groupby("panel", sort=False), ("pooled", table)]
    return [
        {"panel": panel, "repeats": len(rows) // 3 // len(MODELS)}
        | {f"{model}, %": covered(own) for model, own in rows.groupby("model", sort=False)}
        for panel, rows in groups
    ]


def main():
    settings = options(__doc__, panels=60, parts=(*TRIALS, "intervals"))
    cells = [(t, p) for t in TRIALS if t in settings.parts for p in real().PANELS[t]]
    if cells:
        results = run_cells(ratios, cells, settings)
        publish(settings.out, "real-trials", trial_lines(results))
        draw_trials(results, settings.out / "real-trials.png")
    if "intervals" in settings.parts:
        cells = [(panel, model) for panel in real().PANELS["effects"] for model in MODELS]
        results = run_cells(intervals, cells, settings, settings.panels)
        publish(settings.out, "real-intervals", interval_lines(results))


if __name__ == "__main__":
    main()
