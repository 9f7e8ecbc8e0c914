"""Errors that persist while units leave at random, and BIC's choice of two distant components."""

import numpy as np
import pandas as pd
from scipy.special import expit

import lqmix_pm as lq
from simulations.seeds import generators
from simulations.tails import FORMULA, LEVELS, QUIET, TailDesign, simulate

from .study import options, percent, publish, run_cells
from .tails import with_error

SLOPE, RHO = 0.2, 0.8
KEYS = {"group": "id", "time": "t", "random_tc": "~1", "se": False} | QUIET
MODELS = {"G = 2": {"G": 2}, "normal effects": {"effects": "normal"}}


def leaving_panel(levels, rng, units=500, occasions=8):
    """Units leave on their last observed response."""
    errors = rng.normal(size=(units, occasions))
    for t in range(1, occasions):
        errors[:, t] = RHO * errors[:, t - 1] + np.sqrt(1 - RHO**2) * errors[:, t]
    level = 1.5 * (rng.normal(size=units) if levels == "normal" else rng.choice([-1, 1], units))
    y = level[:, None] + SLOPE * np.arange(occasions) + errors
    leaves = rng.random(y.shape) < expit(y - 3.5)
    unit, t = np.nonzero(leaves.cumsum(axis=1) - leaves == 0)
    return pd.DataFrame({"id": unit, "t": t, "y": y[unit, t]})


def slopes(cell, panels):
    (levels, model, dropout), rows = cell, []
    for rng in generators(cell, panels):
        call = KEYS | MODELS[model] | {"qtl": LEVELS, "seed": rng, "dropout": dropout}
        fits = lq.lqmix("y ~ t", leaving_panel(levels, rng), **call)
        rows.append({f"q = {q}": fits[q].average().loc["t", "estimate"] - SLOPE for q in LEVELS})
    return rows


def choices(design, panels):
    searches = (
        lq.search_lqmix(FORMULA, simulate(design, rng, 200), G=range(1, 4), seed=rng, **KEYS)
        for rng in generators(design, panels)
    )
    return [{"finds two": search.best.G == 2} for search in searches]


def main():
    settings = options(__doc__, panels=60, parts=("leaving", "choice"))
    if "leaving" in settings.parts:
        cells = [("two", "G = 2", None), ("two", "G = 2", "~1"), ("normal", "normal effects", None)]
        lines = [
            {"units' levels": levels, "fitted with": model + ', dropout="~1"' * bool(dropout)}
            | {name: with_error(errors) for name, errors in table.items()}
            for (levels, model, dropout), table in run_cells(
                slopes, cells, settings, settings.panels
            ).items()
        ]
        publish(settings.out, "persistence", lines)
    if "choice" in settings.parts:
        designs = [TailDesign("TC", "far", "skewed", each) for each in ("constant", "spread")]
        lines = [
            {"design": str(design), "BIC finds two, %": percent(table["finds two"])}
            for design, table in run_cells(choices, designs, settings, settings.panels).items()
        ]
        publish(settings.out, "persistence-choice", lines)


if __name__ == "__main__":
    main()
