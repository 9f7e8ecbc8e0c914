"""Coverage of the bootstrap's 95 % intervals for the parameters that each extension adds."""

import numpy as np

import lqmix_pm as lq
from simulations.mixtures import Design, simulate
from simulations.seeds import generators

from . import study

CHAIN = {"delta": [0.6, 0.4], "gamma": [[0.8, 0.2], [0.3, 0.7]]}
MIXTURE = {"beta": [1.0], "zeta": [[-2.0], [2.0]], "pi": [0.6, 0.4], "sigma": 0.35}

# Each feature's formula, its model, the true parameters, and those to report.
FEATURES = {
    "latent covariates": (
        "y ~ x",
        {
            "random_tc": "~z",
            "random_tv": "~1",
            "membership": "~trt",
            "initial": "~x",
            "transition": "~trt",
        },
        {
            "beta": [1.0],
            "zeta": [[-2.0], [2.0]],
            "alpha": [[-2.0], [2.0]],
            "sigma": 0.35,
            "membership": [[0, 0], [-0.5, 1]],
            "initial": [[0, 0], [0, -0.8]],
            "transition": [[[0, 0], [-1, -1]], [[-1, 0.7], [0, 0]]],
        },
        ["membership", "initial", "transition"],
    ),
    "several responses": (
        ["y ~ x", "v ~ x"],
        {"random_tv": "~1", "qtl": [0.5, 0.9]},
        {
            "beta": [[1.0], [-3.0]],
            "alpha": [[[-1.0], [1.0]], [[20.0], [10.0]]],
            "sigma": [0.4, 0.5],
            **CHAIN,
        },
        ["beta", "alpha"],
    ),
    "shared term": (
        "y ~ x",
        {"random_tc": "~1", "random_tv": "~1"},
        MIXTURE | CHAIN | {"zeta": [[-2.0], [3.0]], "alpha": [[9.0], [11.0]], "sigma": 0.2},
        ["zeta", "alpha"],
    ),
    "unit means": (
        "y ~ x + unit_mean(x)",
        {"random_tc": "~1"},
        MIXTURE | {"beta": [1.0, 2.0]},
        ["beta"],
    ),
    "grid from entry": (
        "y ~ x",
        {"random_tv": "~1", "occasions": "grid", "period": 1, "chain_start": "entry"},
        {"beta": [1.0], "alpha": [[-2.0], [2.0]], "sigma": 0.35, **CHAIN},
        ["delta", "gamma"],
    ),
    "survey design": ("y ~ x", {"random_tc": "~1"}, MIXTURE, ["beta", "zeta", "pi"]),
}


def _survey(data, rng):
    """Keep a third of the second component, and copy each unit so that clusters matter."""
    kept = (data["component"] == 1) | (rng.random(data["id"].max() + 1) < 1 / 3)[data["id"]]
    data = data[kept].assign(
        w=lambda d: np.where(d["component"] == 1, 1, 3), home=lambda d: d["id"]
    )
    copies = data.loc[data.index.repeat(2)]
    return copies.assign(id=2 * copies["id"] + np.arange(len(copies)) % 2)


def intervals(cell, count):
    formula, options, truth, shown = FEATURES[cell[0]]
    options, rows = {"group": "id", "time": "t", **options}, []
    for rng in generators(cell, count):
        table, extra = simulate(Design("TC", 200, "ald", 0.5), rng), {}
        if "occasions" in options:
            table["t"] += (table["t"] > 1) + table["id"] % 3 * 7
        data = lq.simulate(formula, table, truth, **options, latent=True, seed=rng)
        if cell[0] == "survey design":
            data, extra = _survey(data, rng), {"weights": "w", "cluster": "home", "strata": "trt"}
        counts = {
            count: 2 for count, name in (("G", "random_tc"), ("m", "random_tv")) if name in options
        }
        fit = lq.lqmix(
            formula,
            data,
            **options | counts | extra,
            errors="ald",
            n_starts=16,
            R=100,
            seed=rng,
            n_jobs=1,
            progressbar=False,
        )
        bounds, row = fit.conf_int(), {}
        for name in shown:
            lower, upper = np.moveaxis(bounds[name].values, -1, 0)
            covered = (lower <= truth[name]) & (truth[name] <= upper)
            row[name] = float(covered[lower < upper].mean())
        rows.append(row)
    return rows


def main():
    settings = study.options(__doc__, panels=100)
    tables = study.run_cells(intervals, [(name,) for name in FEATURES], settings, settings.panels)
    rows = [
        {
            "feature": cell[0],
            "covered, %": ", ".join(f"`{name}` {study.percent(table[name])}" for name in table),
        }
        for cell, table in tables.items()
    ]
    study.publish(settings.out, "coverage-extensions", rows)


if __name__ == "__main__":
    main()
