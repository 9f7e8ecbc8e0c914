"""Large panels: many dummies, standard errors from subsamples, and a local Dask cluster."""

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from dask import config
from dask.distributed import Client, LocalCluster

import lqmix_pm as lq
from lqmix_pm.estimation.resampling import subsampling
from simulations import mixtures, tails
from simulations.mixtures import SLOPES, Design, large_panel, site_panel
from simulations.panels import ThreeLevels
from simulations.seeds import generators
from simulations.tails import QUIET, TailDesign

from .peers import fastest
from .speed import figure
from .study import options, percent, publish, run_cells

# A fifth of the rows that a real replicate draws, which works against coverage.
UNITS, ROWS, REPLICATES = 10_000, 5_000, 40
CELLS = [
    Design("TC", UNITS, "ald", 0.5),
    Design("TCTV", UNITS, "ald", 0.9),
    TailDesign("TC", "close", "normal", "spread"),
    TailDesign("TV", "far", "normal", "spread"),
]


def covered(design, panels):
    rows = []
    for rng in generators(design, panels):
        if isinstance(design, Design):
            data, model = mixtures.simulate(design, rng, dropout=False), design.model
            truths = {f"beta[{term}]": slope for term, slope in SLOPES.items()}
        else:
            data = tails.simulate(design, rng, UNITS)
            model = design.model | {"effects": "discrete", "qtl": 0.9, "serial": False}
            truths = {"beta[x]": design.truth(0.9), "beta[trt]": SLOPES["trt"]}
        with patch.object(subsampling, "ROWS", ROWS):
            fit = lq.lqmix(
                "y ~ x + trt", data, **model, **QUIET, n_starts=2, R=REPLICATES, seed=rng
            )
        assert "of the data each" in str(fit.summary())
        for name, truth in truths.items():
            estimate, se, low, high = fit.coef_table().loc[
                name, ["estimate", "se", "lower", "upper"]
            ]
            rows.append({"term": name, "error": estimate - truth, "se": se})
            rows[-1]["covers"] = bool(low <= truth <= high)
    return rows


def coverage(settings):
    lines = []
    for design, table in run_cells(covered, CELLS, settings, settings.panels).items():
        name = f"ALD, {design.kind}, q = {design.qtl}" if isinstance(design, Design) else None
        line = {"model": name or f"flexible, {design.classes}, q = 0.9"}
        for term, rows in table.groupby("term", sort=False):
            line[f"`{term}` covered, %"] = percent(rows["covers"])
            line[f"`{term}` se / sd"] = f"{rows['se'].mean() / rows['error'].std():.2f}"
        lines.append(line)
    return lines


def dummies(_):
    """Default searches, with twelve units of ten occasions at each site."""
    model, lines = Design("TCTV", 0, "normal", 0.5).model | {"seed": 1, "progressbar": False}, []
    for count in (20, 100, 300, 1000):
        table = site_panel(count, 12 * count, np.random.default_rng(0))
        call = partial(lq.lqmix, data=table, **model, se=False)
        plain, sites = (
            fastest(partial(call, formula), 1 + (count == 20))[0]
            for formula in ("plain ~ x + trt", "y ~ x + trt + C(site)")
        )
        line = {"dummies": f"{count:,}", "rows": f"{len(table):,}", "seconds": figure(sites)}
        line["ms for each dummy"] = figure(1000 * sites / count)
        lines.append(line | {"over the fit without them": f"{sites / plain:.1f}"})
    return lines


def _million(errors):
    formula, data, model = large_panel(100_000, np.random.default_rng(0))
    model |= {"errors": errors, "effects": "discrete"}
    call = partial(lq.lqmix, formula, **model, n_starts=1, seed=1, progressbar=False)
    call(data[:50_000], R=2)  # compiles
    return fastest(partial(call, data, se=False))


def errors(_):
    """200 replicates against a fit of one start, which is the least that a fit can take."""
    lines = []
    for law in ("ald", "flexible"):
        seconds, fit = _million(law)
        boot = fastest(partial(fit.bootstrap, 200, progressbar=False))[0]
        whole = fastest(partial(fit.bootstrap, 4, subsample=False, progressbar=False))[0] * 50
        line = {"errors": law, "fit, s": figure(seconds), "200 replicates, s": figure(boot)}
        lines.append(line | {"ratio": figure(boot / seconds)})
        lines[-1]["ratio with `subsample=False`, from 4"] = figure(whole / seconds)
    return lines


def dask(_):
    data, lines = ThreeLevels(5000, 20, 10).simulate(np.random.default_rng(0)), []
    fit = lq.lqmix(
        "y ~ x + policy + (1 | id)", data, time="t", qtl=0.9, se=False, seed=1, progressbar=False
    )
    for name, size in {"TRIM": 64 * 2**20, "MMAP": 32 * 2**20}.items():  # as the docs advise
        config.set({f"distributed.nanny.pre-spawn-environ.MALLOC_{name}_THRESHOLD_": size})
    for count in (1, 2):
        cluster = LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address=None)
        with cluster, Client(cluster) as client:
            seconds = fastest(partial(fit.bootstrap, 200, executor=client, progressbar=False))[0]
        lines.append({"worker processes": count, "200 replicates, s": seconds})
    return [
        line
        | {"200 replicates, s": figure(line["200 replicates, s"])}
        | {"speed-up": f"{lines[0]['200 replicates, s'] / line['200 replicates, s']:.2f}"}
        for line in lines
    ]


def main():
    parts = {part.__name__: part for part in (coverage, dummies, errors, dask)}
    settings = options(__doc__, panels=100, parts=tuple(parts))
    warnings.simplefilter("ignore")
    for name in settings.parts:
        publish(settings.out, f"large-{name}", parts[name](settings))


if __name__ == "__main__":
    main()
