"""The posterior under flexible errors: coverage, and mixing on real panels."""

import time
import warnings
from functools import cache, partial

import numpy as np
import nutpie

import lqmix_pm as lq
from simulations.seeds import generators
from simulations.tails import FORMULA, TailDesign, simulate

from .real_panels import read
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
PAIN, WAGES = "meas ~ time * trt", "lwage ~ educ + exper + union"
REAL = {
    "pain, two states": (lq.datasets.pain, PAIN, {"group": "id", "random_tv": "~1", "m": 2}),
    "pain, normal effects": (lq.datasets.pain, PAIN + " + (1 | id)", {}),
    "pain, G = 2": (lq.datasets.pain, PAIN + " + (1 | id)", {"G": 2}),
    "chicks, normal effects": (partial(read, "chicks"), "y ~ x * t + (1 | id)", {"time": "t"}),
    "milk, normal effects": (partial(read, "milk"), "y ~ x + t + (1 | id)", {"time": "t"}),
    "wages, normal effects": (lq.datasets.wages, WAGES + " + (1 | nr)", {"time": "year"}),
}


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


def mixing(cell):
    load, formula, keys = REAL[cell[0]]
    model = lq.LQMix(formula, load(), **{"time": "time"} | keys, qtl=TAILS)
    began = time.process_time()
    idata = model.sample(seed=1, progressbar=False, cores=1)
    posterior = model.posterior(idata)
    table = posterior.coef_table()
    is_read = ~table["parameter"].str.startswith("kernel_")
    line = {"model": cell[0], "largest R-hat": f"{table['r_hat'][is_read].max():.3f}"}
    line |= {"with the kernels'": f"{table['r_hat'].max():.3f}"}
    line |= {"least ESS": f"{table['ess'][is_read].min():.0f}"}
    line |= {"divergences": int(idata.sample_stats["diverging"].sum())}
    line |= {"CPU minutes": f"{(time.process_time() - began) / 60:.0f}"}
    return [line | {"warns of the two stages": "two-stage" in " ".join(posterior.warnings)}]


def main():
    settings = options(__doc__, panels=50, parts=("coverage", "mixing"))
    warnings.simplefilter("ignore")
    if "mixing" in settings.parts:
        tables = run_cells(mixing, [(name,) for name in REAL], settings)
        publish(settings.out, "flexible-mixing", [each.iloc[0] for each in tables.values()])
    if "coverage" in settings.parts:
        lines = [
            {"design": str(design), "q": q, "bias": with_error(rows["error"])}
            | {"coverage, %": percent(rows["covers"])}
            for design, table in run_cells(coverage, DESIGNS, settings, settings.panels).items()
            for q, rows in table.groupby("qtl")
        ]
        publish(settings.out, "flexible-coverage", lines)


if __name__ == "__main__":
    main()
