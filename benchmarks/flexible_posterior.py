"""The posterior under flexible errors: coverage, mixing on real panels, and speed."""

import time
import warnings
from functools import cache
from unittest import mock

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import lqmix_pm as lq
from lqmix_pm.bayes.laws.flexible import FlexibleGraph
from simulations.seeds import generators
from simulations.tails import FORMULA, TailDesign, simulate

from .study import options, percent, publish, run_cells
from .tails import with_error

UNITS, TAILS = 300, (0.1, 0.9)
DESIGNS = [
    TailDesign("TC", "close", "normal", "spread"),
    TailDesign("TV", "close", "normal", "spread"),
    TailDesign("TC", "close", "skewed", "spread"),
    TailDesign("TC", "close", "skewed", "tail"),  # its kink is beyond the law
]
REAL = {
    "pain, censored": (
        lq.datasets.pain,
        "meas ~ time * trt",
        {"group": "id", "time": "time", "censored": (0, 100)},
    ),
    "cd4": (
        lq.datasets.cd4,
        "lcount ~ time + packs + cesd",
        {"group": "sbj.id", "time": "time.id"},
    ),
    "wages": (lq.datasets.wages, "lwage ~ educ + exper + union", {"group": "nr", "time": "year"}),
}


def model_of(design, rng, units=UNITS):
    """All panels of a design share their covariates, so that one compiled model serves them."""
    data = simulate(design, rng, units, covariates=np.random.default_rng(0))
    return data, lq.LQMix(FORMULA, data, **design.model, serial=False, qtl=TAILS)


def compiled(model):
    built, fit = model.build(), model.fit(se=False, seed=0, n_starts=1, progressbar=False)[TAILS[0]]
    for each in built.free_RVs:
        built.set_initval(each, fit.params[each.name].values)
    return nutpie.compile_pymc_model(built)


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
    model = lq.LQMix(formula, load(), **keys, random_tc="~1", G=2, errors="flexible", qtl=TAILS)
    began, idata = time.perf_counter(), model.sample(seed=1, progressbar=False, cores=1)
    seconds, posterior = time.perf_counter() - began, model.posterior(idata)
    table = posterior.coef_table()
    is_read = ~table["parameter"].str.startswith("kernel_")
    line = {"panel": cell[0], "largest R-hat": f"{table['r_hat'][is_read].max():.3f}"}
    line |= {"with the kernels'": f"{table['r_hat'].max():.3f}"}
    line |= {"least ESS": f"{table['ess'][is_read].min():.0f}"}
    line |= {"divergences": int(idata.sample_stats["diverging"].sum()), "seconds": f"{seconds:.0f}"}
    return [line | {"warns of the two stages": "two-stage" in " ".join(posterior.warnings)}]


def plain_observe(graph, inputs, near):
    """Add the same likelihood as an ordinary graph, for components and independent errors."""
    model, panel, tuning = pm.modelcontext(None), graph.panel, graph.law.tuning
    v, weight = panel.errors.columns, model["kernel_weight"]
    tilt, shift = (
        (each - weight @ each) @ v for each in (model["kernel_coef"], model["kernel_shift"])
    )
    line, tilt = 1 + model["sigma_coef"] @ v, 0.7 * tilt / pt.sqrt(1 + tilt**2)
    stretch = (line + pt.sqrt(line**2 + 0.04)) / (1 + np.sqrt(1.04))
    logs, mean = pt.log(model["component_spread"]), model["kernel_mean"]
    spread = pt.exp(logs - logs.mean())[:, None, None]
    mean = spread * ((mean - weight @ mean)[:, None] * stretch + shift)
    sd = spread * (model["kernel_sd"][:, None] * stretch * (1 + tilt) / (1 - tilt))
    variance = sd**2 + tuning.floor[0] ** 2
    residual = inputs.observed - model["beta_mean"] @ panel.data.design[:-1] - model["zeta_mean"]
    bells = pt.exp(-0.5 * (residual[:, None] - mean) ** 2 / variance) / pt.sqrt(
        2 * np.pi * variance
    )
    width = tuning.scale[0]
    density = (1 - 1e-6) * pt.sum(weight[:, None] * bells, axis=1)
    density += 1e-6 * width / np.pi / (width**2 + residual**2)
    by_unit = pt.log(density).reshape((2, len(panel.units), -1)).sum(axis=2)
    pm.Potential("y", pt.logsumexp(by_unit + pt.log(model["pi"])[:, None], axis=0).sum())


def speed():
    """Compare effective draws for each CPU second, warm-up included and compilation not."""
    model, ready = model_of(DESIGNS[2], np.random.default_rng(0), 500)[1], {}
    ready["compiled"] = compiled(model)
    with mock.patch.object(FlexibleGraph, "observe", plain_observe):
        ready["plain PyTensor"] = compiled(model)
    found = {name: np.zeros(3) for name in ready}
    for seed in range(4):
        for name, each in ready.items():
            began, draws = time.process_time(), sample(each, seed, 400)
            seconds = time.process_time() - began
            steps = draws.sample_stats["n_steps"].sum() + draws.warmup_sample_stats["n_steps"].sum()
            ess = model.posterior(draws).coef_table().query("parameter == 'beta'")["ess"].mean()
            found[name] += seconds, float(steps), ess
    plain = found["plain PyTensor"]
    return [
        {"likelihood": name, "ms for a gradient": f"{1000 * seconds / steps:.2f}"}
        | {"ESS/s of the effects": f"{ess / seconds:.1f}"}
        | {"ratio": f"{ess / seconds / (plain[2] / plain[0]):.1f}"}
        for name, (seconds, steps, ess) in found.items()
    ]


def main():
    settings = options(__doc__, panels=50, parts=("coverage", "mixing", "speed"))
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
    if "speed" in settings.parts:
        publish(settings.out, "flexible-speed", speed())


if __name__ == "__main__":
    main()
