"""How often each criterion finds the true numbers of components and states."""

from itertools import product

import lqmix_pm as lq
from simulations.mixtures import ERRORS, Design, simulate
from simulations.seeds import generators

from . import study

CELLS = [Design("TCTV", *cell) for cell in product((100, 500), ERRORS, (0.5, 0.9))]
CRITERIA = ("aic", "bic", "icl")


def choices(design, count):
    rows = []
    for rng in generators(design, count):
        model = design.model | {"G": range(1, 4), "m": range(1, 4)}
        table = lq.search_lqmix(
            "y ~ x + trt",
            simulate(design, rng),
            **model,
            n_starts=12,
            tol=1e-3,
            se=False,
            seed=rng,
            n_jobs=1,
            progressbar=False,
        ).table
        rows.append(
            {name: table.loc[table[name].idxmin(), ["G", "m"]].tolist() for name in CRITERIA}
        )
    return [{name: list(map(int, cell)) for name, cell in row.items()} for row in rows]


def main():
    settings = study.options(__doc__, panels=50)
    rows = []
    for design, table in study.run_cells(choices, CELLS, settings, settings.panels).items():
        row = {"units": design.units, "errors": design.errors, "q": design.qtl}
        for name in CRITERIA:
            row[f"{name.upper()} right, %"] = study.percent(
                [cell == [2, 2] for cell in table[name]]
            )
        row["BIC too many, %"] = study.percent([max(cell) > 2 for cell in table["bic"]])
        rows.append(row)
    study.publish(settings.out, "selection", rows)


if __name__ == "__main__":
    main()
