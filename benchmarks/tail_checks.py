"""How often BIC finds the true classes under flexible errors, and how often `check` is right."""

import pandas as pd

import lqmix_pm as lq
from simulations import mixtures
from simulations.seeds import generators
from simulations.tails import DESIGNS, FORMULA, LEVELS, QUIET, simulate

from .study import options, percent, publish, run_cells

FAR = [design for design in DESIGNS if design.apart == "far" and not design.twist]
# The flexible model is true of these, up to the shape of its law.
SOUND = [design for design in DESIGNS if design.classes != "normal" and design.twist != "ties"]
SOUND_FOR_ALD = [mixtures.Design(kind, 500, "ald", q) for kind in ("TC", "TV") for q in LEVELS]
BIASED = [
    d for d in DESIGNS if d.apart != "far" and d.pattern != "constant" and d.classes != "TCTV"
]


def choices(design, panels):
    rows, true = [], (design.model.get("G", 1), design.model.get("m", 1))
    ranges = {name: range(1, 4) for name in ("G", "m") if name in design.model}
    for rng in generators(design, panels // (2 if design.classes == "TCTV" else 1), attempt=1):
        model = design.model | ranges | QUIET | {"qtl": 0.9, "se": False, "seed": rng}
        data, row = simulate(design, rng), {}
        for law, starts in (("flexible", None), ("ald", 8)):
            best = lq.search_lqmix(FORMULA, data, **model, errors=law, n_starts=starts).best
            row[law] = true == (best.G, best.m)
        rows.append(row)
    return rows


def _failures(fit):
    return {
        name: bool(not passed) for name, passed in fit.check(n_jobs=1)["passed"].dropna().items()
    }


def flexible_checks(design, panels):
    rows = []
    for number, rng in enumerate(generators(design, panels, attempt=2)):
        model = design.model | QUIET | {"qtl": LEVELS[number % 3], "se": False, "seed": rng}
        rows.append(_failures(lq.lqmix(FORMULA, simulate(design, rng), **model, errors="flexible")))
    return rows


def ald_checks(design, panels):
    rows = []
    for rng in generators(design, panels, attempt=2):
        model = design.model | QUIET | {"se": False, "n_starts": 16, "seed": rng}
        fit = lq.lqmix(FORMULA, mixtures.simulate(design, rng), **model, errors="ald")
        rows.append(_failures(fit))
    return rows


def biased_checks(design, panels):
    """Check only the fits whose effect lies three of its standard errors from the truth."""
    rows = []
    for number, rng in enumerate(generators(design, panels, attempt=3)):
        q = LEVELS[2 * (number % 2)]
        model = design.model | QUIET | {"qtl": q, "R": 60, "n_starts": 16, "seed": rng}
        fit = lq.lqmix(FORMULA, simulate(design, rng), **model, errors="ald")
        effect = fit.coef_table().loc[f"beta[{design.term}]"]
        if abs(effect["estimate"] - design.truth(q)) > 3 * effect["se"]:
            rows.append(_failures(fit))
    return rows


def main():
    settings = options(__doc__, panels=16)
    sound = settings.panels // 2
    checked = {
        "sound, flexible": run_cells(flexible_checks, SOUND, settings, sound),
        "sound, ALD": run_cells(ald_checks, SOUND_FOR_ALD, settings, sound),
        "ALD, biased by 3 SE": run_cells(biased_checks, BIASED, settings, settings.panels),
    }
    rows = []
    for name, cells in checked.items():
        table = pd.concat(cells.values()).astype("boolean")
        rates = {row: f"{100 * table[row].mean():.0f}" for row in table}
        rows.append(
            {"fits": name, "number": len(table), "any row": percent(table.any(axis=1)), **rates}
        )
    publish(settings.out, "tails-checks", rows)
    rows = [
        {"design": str(design), "panels": len(table)}
        | {"flexible": percent(table["flexible"]), "ALD": percent(table["ald"])}
        for design, table in run_cells(choices, FAR, settings, 3 * settings.panels // 4).items()
    ]
    publish(settings.out, "tails-selection", rows)


if __name__ == "__main__":
    main()
