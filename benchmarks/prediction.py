"""Each unit's last occasion is held out, and predicted by a mixture and by plain regression."""

import warnings

import numpy as np

import lqmix_pm as lq
from simulations.mixtures import Design, simulate

from . import reference, study


def held_out(name, data, call, qtl):
    group, time, response = call["group"], call["time"], call["formula"].split()[0]
    by_unit = data.groupby(group)[time]
    is_last = (data[time] == by_unit.transform("max")) & (by_unit.transform("size") > 1)
    train, y = data[~is_last], data.loc[is_last, response]
    row = {"data": name, "q": qtl, "held out": f"{len(y):,}"}
    for label, classes in (("mixture", {}), ("plain", {"G": 1, "m": 1})):
        options = call | classes | {"qtl": qtl, "se": False, "seed": 1, "progressbar": False}
        error = y - lq.lqmix(data=train, **options).predict(data[is_last].drop(columns=response))
        row[f"{label}: below, %"] = study.percent(error < 0)
        row[f"{label}: check loss"] = f"{(error * (qtl - (error < 0))).mean():.4f}"
    return row


def main():
    warnings.simplefilter("ignore")
    rows, cases = [], reference.cases()
    for qtl in (0.1, 0.5, 0.9):
        # Without drop-out: a last occasion that depends on its own response is no fair test.
        design = Design("TCTV", 3000, "ald", qtl)
        data = simulate(design, np.random.default_rng(0), dropout=False)
        rows.append(held_out("simulated", data, {"formula": "y ~ x + trt", **design.model}, qtl))
    for name in sorted({"cd4-tctv", "wages-tctv"} & set(cases)):
        rows += [
            held_out(name, cases[name]["table"], cases[name]["call"], q) for q in (0.1, 0.5, 0.9)
        ]
    study.publish(study.TABLES, "prediction", rows)


if __name__ == "__main__":
    main()
