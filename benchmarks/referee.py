"""Effects within units against fixed-effects methods, a lagged response, and a third level."""

import time
from functools import partial

import numpy as np
import pandas as pd

import lqmix_pm as lq
from simulations.panels import Dynamic, LevelsGoWithX, ThreeLevels
from simulations.seeds import generators
from simulations.tails import LEVELS, QUIET

from . import fixed_effects
from .real_panels import read, real
from .study import covered, options, publish, run_cells
from .tails import REPLICATES, worst

KEYS = {"group": "id", "time": "t", "qtl": LEVELS} | QUIET
NORMAL = KEYS | {"random_tc": "~1", "effects": "normal"}
WITHIN = [LevelsGoWithX(count, shape) for count in (4, 8) for shape in ("linear", "nonlinear")]
LAGGED = [Dynamic(errors) for errors in ("normal", "skewed")]
CLUSTERED = [ThreeLevels(20, 20), ThreeLevels(60, 8), ThreeLevels(200, 2)]
RIVALS = {
    "dummies": fixed_effects.dummies,
    "Canay": fixed_effects.two_steps,
    "Machado and Santos Silva": fixed_effects.moments,
}


def judged(fits, term, truth):
    rows = fits.average().loc[term]
    covers = (rows["lower"] <= truth) & (truth <= rows["upper"])
    return pd.DataFrame(
        {"qtl": LEVELS, "ours": rows["estimate"].values - truth, "covers": covers.values}
    )


def within(design, panels):
    rows = []
    for rng in generators(design, panels):
        data, truth = design.simulate(rng), design.truth(LEVELS)
        fits = lq.lqmix("y ~ x", data, **NORMAL, within=True, R=REPLICATES, seed=rng)
        plain = lq.lqmix("y ~ x", data, **NORMAL, se=False, seed=rng)
        others = {"without it": plain.average().loc["x", "estimate"].values - truth}
        others |= {
            n: f(data, data[["x"]].to_numpy(), LEVELS)[:, 0] - truth for n, f in RIVALS.items()
        }
        rows += judged(fits, "x", truth).assign(**others).to_dict("records")
    return rows


def planted(cell):
    """Return each method's squared error, as the trial of effects measures it."""
    (panel,), rows, trials = cell, [], real()
    data = read(panel)
    for stretch, seed in ((each, seed) for each in (0.0, 0.5) for seed in range(12)):
        table, truth = trials.planted(data, seed, stretch)
        fits = lq.lqmix(trials.FORMULA, table, **NORMAL, within=True, se=False, seed=1)
        clock = (table["t"] - table["t"].mean()) / table["t"].std()
        design = np.column_stack([table["D"], *(clock**power for power in range(1, 5))])
        found = {name: f(table, design, LEVELS)[:, 0] for name, f in RIVALS.items()}
        found = {"within=True": trials.effect(fits), **found}
        rows.append({name: float(np.mean((each - truth) ** 2)) for name, each in found.items()})
    return rows


def lagged(design, panels):
    rows = []
    for rng in generators(design, panels):
        data = design.simulate(rng)
        fits = lq.lqmix("y ~ lag(y) + x", data, **NORMAL, R=REPLICATES, seed=rng)
        by_hand = data.assign(last=data.groupby("id")["y"].shift()).dropna()
        naive = lq.lqmix("y ~ last + x", by_hand, **NORMAL, serial=False, se=False, seed=rng)
        ignoring = naive.average().loc["last", "estimate"].values - design.slope
        rows += judged(fits, "lag(y)", design.slope).assign(naive=ignoring).to_dict("records")
    return rows


def clustered(design, panels):
    rows = []
    for rng in generators(design, panels):
        call = NORMAL | {"cluster": "school", "random_cluster": "~1", "R": REPLICATES, "seed": rng}
        fits = lq.lqmix("y ~ x + policy", design.simulate(rng), **call)
        for term in ("x", "policy"):
            rows += (
                judged(fits, term, design.truth(term, LEVELS)).assign(term=term).to_dict("records")
            )
    return rows


def worst_of(table, column):
    return worst(rows[column] for _, rows in table.groupby("qtl"))


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def cost_lines():
    """Time a fit with the third level and the same fit without it, in turn."""
    lines = []
    for design in (ThreeLevels(1000, 2), ThreeLevels(100, 20), ThreeLevels(5, 500)):
        data = design.simulate(next(generators(design, 1)))
        fit = partial(lq.lqmix, "y ~ x", data, **NORMAL, cluster="school", se=False, seed=1)
        fit()  # loads the kernels
        without = seconds(fit)
        ratios = {
            each: seconds(partial(fit, random_cluster=each)) / without for each in ("~1", "~1 + x")
        }
        lines.append(
            {"clusters": design.clusters, "units in each": design.units}
            | {f'time with "{each}"': f"{ratio:.1f}" for each, ratio in ratios.items()}
        )
    return lines


def main():
    settings = options(__doc__, panels=60, parts=("within", "planted", "lag", "clusters", "time"))
    if "within" in settings.parts:
        lines = [
            {"occasions": design.occasions, "level on x": design.shape}
            | {"within=True": worst_of(table, "ours"), "its coverage, %": covered(table)}
            | {name: worst_of(table, name) for name in ("without it", *RIVALS)}
            for design, table in run_cells(within, WITHIN, settings, settings.panels).items()
        ]
        publish(settings.out, "within", lines)
    if "planted" in settings.parts:
        cells = [(panel,) for panel in real().PANELS["effects"]]
        lines = [
            {"panel": panel}
            | {n: f"{np.sqrt(x.mean() / table['Canay'].mean()):.2f}" for n, x in table.items()}
            for (panel,), table in run_cells(planted, cells, settings).items()
        ]
        publish(settings.out, "within-real", lines)
    if "lag" in settings.parts:
        lines = [
            {"errors": design.errors, "lag(y)": worst_of(table, "ours")}
            | {
                "its coverage, %": covered(table),
                "a lag made by hand": worst_of(table, "naive"),
            }
            for design, table in run_cells(lagged, LAGGED, settings, settings.panels).items()
        ]
        publish(settings.out, "lag", lines)
    if "clusters" in settings.parts:
        lines = [
            {"clusters": design.clusters, "units in each": design.units, "term": term}
            | {"worst bias": worst_of(rows, "ours"), "coverage, %": covered(rows)}
            for design, table in run_cells(clustered, CLUSTERED, settings, settings.panels).items()
            for term, rows in table.groupby("term", sort=False)
        ]
        publish(settings.out, "third-level", lines)
    if "time" in settings.parts:
        publish(settings.out, "third-level-time", cost_lines())


if __name__ == "__main__":
    main()
