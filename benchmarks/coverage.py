"""Bias of the estimates, and coverage of the bootstrap's 95 % intervals."""

from itertools import product

import numpy as np
import pandas as pd

import lqmix_pm as lq
from simulations.mixtures import ALPHA, ERRORS, MODELS, SLOPES, ZETA, Design, simulate
from simulations.seeds import generators

from . import study

# Below the defaults, to keep the study to about 90 minutes of one core. Both work against coverage.
STARTS, REPLICATES = 8, 50

MAIN = [Design(*cell) for cell in product(MODELS, (100, 500), ERRORS, (0.25, 0.5, 0.9))]
TWISTED = [
    Design(kind, units, "normal", qtl, twist)
    for kind, twist in (("TC", "gaussian"), ("TC", "spread"), ("TV", "spread"))
    for units, qtl in product((100, 500), (0.5, 0.9))
]
CLOSE = [Design(kind, 100, "normal", qtl, "close") for kind in MODELS for qtl in (0.5, 0.9)]


def panels(design, count, attempt):
    rows = []
    starts = STARTS * (3 if design.twist == "close" else 1)  # enough to find the rival maxima
    for rng in generators(design, count, attempt):
        fit = lq.lqmix(
            "y ~ x + trt",
            simulate(design, rng),
            **design.model,
            n_starts=starts,
            se=False,
            seed=rng,
            n_jobs=1,
            progressbar=False,
        )
        row = _outcome(design, fit.bootstrap(REPLICATES, n_jobs=1, progressbar=False))
        if design.twist == "close":
            alone = fit.bootstrap(REPLICATES, replicate_starts=1, n_jobs=1, progressbar=False)
            row |= {f"alone {name}": value for name, value in _outcome(design, alone).items()}
        rows.append(row)
    return rows


def _outcome(design, fit):
    normal, percentile = fit.coef_table(), fit.conf_int(method="percentile")["beta"]
    row = {"failed": fit.n_failed}
    for term, truth in SLOPES.items():
        estimate, se, lower, upper = normal.loc[
            f"beta[{term}]", ["estimate", "se", "lower", "upper"]
        ]
        low, high = percentile.sel(fixed_term=term).values
        row |= {f"{term} error": estimate - truth, f"{term} se": se}
        row |= {
            term: bool(lower <= truth <= upper),
            f"{term} percentile": bool(low <= truth <= high),
        }
    for name, truth in (("zeta", ZETA), ("alpha", ALPHA)):
        block = normal[normal["parameter"] == name]
        if len(block) and design.errors == "ald":
            row[name] = float(np.mean((block["lower"] <= truth) & (truth <= block["upper"])))
    return row


def _misses(table):
    return not all(0.92 <= table[term].mean() <= 0.98 for term in SLOPES)


def _row(design, table):
    row = {"model": f"{design.kind} {design.twist}".strip(), "units": design.units}
    row |= {"errors": design.errors, "q": design.qtl}
    for term in SLOPES:
        error = table[f"{term} error"]
        row[f"`{term}` covered, %"] = study.percent(table[term])
        row[f"`{term}` bias / sd"] = f"{error.mean() / error.std():z.2f}"
        row[f"`{term}` se / sd"] = f"{table[f'{term} se'].mean() / error.std():.2f}"
    return row


def _rerun(design, table):
    worst = min(SLOPES, key=lambda term: table[f"{term} percentile"].mean())
    return _row(design, table) | {
        "worse percentile, %": study.percent(table[f"{worst} percentile"]),
        "miss stands": "yes" if _misses(table) else "no",
    }


def _pooled(label, tables):
    table, row = pd.concat(tables), {"cells": label}
    for term in SLOPES:
        row[f"`{term}` normal"] = study.percent(table[term])
        row[f"`{term}` percentile"] = study.percent(table[f"{term} percentile"])
    return row


def _rivals(design, table):
    row = {"model": design.kind, "q": design.qtl}
    for term, (prefix, label) in product(SLOPES, (("alone ", "fit only"), ("", "default"))):
        row[f"`{term}`, {label}"] = study.percent(table[prefix + term])
    return row


def main():
    settings = study.options(__doc__, panels=300)
    first = study.run_cells(panels, CLOSE + TWISTED + MAIN, settings, settings.panels, 0)
    missed = [design for design in MAIN + TWISTED if _misses(first[design])]
    again = study.run_cells(panels, missed, settings, 2 * settings.panels, 1)

    study.publish(settings.out, "coverage-main", [_row(d, first[d]) for d in MAIN])
    study.publish(settings.out, "coverage-twisted", [_row(d, first[d]) for d in TWISTED])
    study.publish(settings.out, "coverage-reruns", [_rerun(d, again[d]) for d in missed])
    study.publish(settings.out, "coverage-rivals", [_rivals(d, first[d]) for d in CLOSE])
    pooled = [_pooled(f"{e} errors", [first[d] for d in MAIN if d.errors == e]) for e in ERRORS]
    study.publish(
        settings.out, "coverage-pooled", [*pooled, _pooled("all", [first[d] for d in MAIN])]
    )
    random = [
        {"model": d.kind, "units": d.units, "q": d.qtl}
        | {
            f"`{n}` covered, %": study.percent(first[d][n])
            for n in ("zeta", "alpha")
            if n in first[d]
        }
        for d in MAIN
        if d.errors == "ald"
    ]
    study.publish(settings.out, "coverage-random", random)
    print("failed replicates:", sum(table["failed"].sum() for table in first.values()))


if __name__ == "__main__":
    main()
