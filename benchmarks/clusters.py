"""How often a placebo that is given to whole clusters is found to have an effect, at 5 %."""

from typing import NamedTuple

import pandas as pd

import lqmix_pm as lq
from simulations.clusters import clustered_panel, with_placebo
from simulations.seeds import generators
from simulations.tails import QUIET

from .study import ROOT, options, percent, publish, run_cells

MATHS = ROOT.parent / "shared" / "data" / "panels" / "maths.csv"
REPLICATES = 60
MODELS = {
    "plain": {},
    "2 components, ALD": {"random_tc": "~1", "G": 2, "errors": "ald", "n_starts": 4},
    "normal effects": {"random_tc": "~1", "effects": "normal", "errors": "flexible", "n_starts": 1},
}


class Trial(NamedTuple):
    """`sizes` is "equal" or "unequal" for simulated clusters, or "maths" for real schools."""

    sizes: str
    clusters: int
    treated: int
    model: str = "plain"
    qtl: float = 0.5

    def simulate(self, rng):
        if self.sizes != "maths":
            data = clustered_panel(self.clusters, rng, self.sizes == "unequal")
        else:
            data = pd.read_csv(MATHS).assign(site=lambda d: d["school"], x=lambda d: d["t"])
            chosen = rng.choice(data["site"].unique(), self.clusters, replace=False)
            data = data[data["site"].isin(chosen)]
        return with_placebo(data, self.treated, rng)


# Each with the part of `--panels` that it runs, since mixed models take longer.
TRIALS = {
    Trial("equal", 6, 3): 1,
    Trial("unequal", 6, 3): 1,
    Trial("unequal", 10, 2): 0.5,
    Trial("maths", 6, 3): 1,
    Trial("maths", 6, 3, qtl=0.9): 1,
    Trial("maths", 6, 2): 0.5,
    Trial("maths", 10, 5): 1,
    Trial("maths", 20, 10): 0.5,
    Trial("maths", 60, 30): 0.5,
    Trial("maths", 6, 3, "2 components, ALD"): 1,
    Trial("maths", 6, 3, "normal effects"): 0.5,
}


def placebos(trial, panels):
    rows, model = [], {"group": "id", "cluster": "site", "qtl": trial.qtl} | MODELS[trial.model]
    fitter = lq.lqr if trial.model == "plain" else lq.lqmix
    for rng in generators(trial, round(panels * TRIALS[trial])):
        data = trial.simulate(rng)
        fit = fitter("y ~ x + placebo", data, **model, **QUIET, R=REPLICATES, seed=rng)
        rows.append(fit.coef_table().loc["beta[placebo]", ["z", "p"]].to_dict())
    return rows


def main():
    settings = options(__doc__, panels=700)
    trials = [trial for trial in TRIALS if trial.sizes != "maths" or MATHS.exists()]
    lines = [
        {
            "clusters": trial.sizes,
            "treated": f"{trial.treated} of {trial.clusters}",
            "model": trial.model,
            "q": trial.qtl,
            "trials": len(rows),
            "rejected, %": percent(rows["p"] < 0.05),
            "if `z` were normal, %": percent(rows["z"].abs() > 1.96),
        }
        for trial, rows in run_cells(placebos, trials, settings, settings.panels).items()
    ]
    publish(settings.out, "clusters", lines)


if __name__ == "__main__":
    main()
