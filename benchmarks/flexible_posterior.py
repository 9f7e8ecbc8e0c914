"""The coverage of the posterior under flexible errors."""

import warnings
from functools import cache

import numpy as np
import nutpie

import lqmix_pm as lq
from simulations.seeds import generators
from simulations.tails import FORMULA, TailDesign, simulate

from .study import options, percent, publish, run_cells
from .tails import with_error

UNITS, TAILS = 300, (0.1, 0.9)
DISCRETE = {"errors": "flexible", "effects": "discrete"}
DESIGNS = [
    TailDesign("TC", "close", "normal", "spread"),
    TailDesign("TV", "close", "normal", "spread"),
    TailDesign("TC", "close", "skewed", "spread"),
    TailDesign("TC", "close", "skewed", "tail"),  # its kink is beyond the law
]


def model_of(design, rng, units=UNITS):
    """All panels of a design share their covariates, so that one compiled model serves them."""
    data = simulate(design, rng, units, covariates=np.random.default_rng(0))
    return data, lq.LQMix(FORMULA, data, **design.model | DISCRETE, serial=False, qtl=TAILS)


def compiled(model):
    return nutpie.compile_pymc_model(model.build(), var_names=model._latest.stored)


@cache
def first_model(design):
    model = model_of(design, np.random.default_rng(0))[1]
    return model, compiled(model)


def sample(ready, seed, draws=300):
    settings = {"chains": 1, "tune": 200, "progress_bar": False, "adaptation": "low_rank"}
    return nutpie.sample(ready, draws=draws, seed=seed, **settings)


def coverage(design, panels):
    rows, (model, ready) = [], first_model(design)
    for rng in generators(design, panels):
        y = model_of(design, rng)[0]["y"].to_numpy(copy=True)
        draws = sample(ready.with_data(y_data=y), int(rng.integers(2**31)))
        for _, row in model.posterior(draws).average().loc[design.term].iterrows():
            truth = design.truth(row["qtl"])
            covers = bool(row["lower"] <= truth <= row["upper"])
            rows.append({"qtl": row["qtl"], "error": row["estimate"] - truth, "covers": covers})
    return rows


def main():
    settings = options(__doc__, panels=50)
    warnings.simplefilter("ignore")
    lines = [
        {"design": str(design), "q": q, "bias": with_error(rows["error"])}
        | {"coverage, %": percent(rows["covers"])}
        for design, table in run_cells(coverage, DESIGNS, settings, settings.panels).items()
        for q, rows in table.groupby("qtl")
    ]
    publish(settings.out, "flexible-coverage", lines)


if __name__ == "__main__":
    main()
