"""Whether the default search finds the highest maximum: on real, simulated and large panels."""

import sys
import warnings
from itertools import product

import numpy as np

import lqmix_pm as lq
from lqmix_pm.estimation.search import rounds as search
from simulations.mixtures import MODELS, Design, large_panel, simulate
from simulations.seeds import generators

from . import reference, study
from .peers import fastest

QUIET = {"se": False, "progressbar": False}


def real():
    rows = []
    for name, case in reference.cases().items():
        model, best = lq.LQMix(data=case["table"], **case["call"]), case["best_known"]["loglik"]
        reached = np.array([model.fit(seed=seed, **QUIET).loglik for seed in range(10)])
        row = {
            "case": name,
            "paper": case.get("paper_loglik", ""),
            "R's default": f"{case['r_default']['loglik']:.3f}",
        }
        row |= {
            "best known": f"{best:.3f}",
            "ours, worst seed": f"{reached.min():.3f}",
            "ours, best seed": f"{reached.max():.3f}",
        }
        rows.append(row)
    return rows


def simulated(panels=10):
    """Too many classes, and the wrong errors, make many maxima."""
    rows = []
    for units, kind, qtl in product((100, 300), MODELS, (0.5, 0.9)):
        design = Design(kind, units, "t3", qtl, "close")
        options = design.model | {name: 3 for name in "Gm" if name in design.model}
        gaps = []
        for rng in generators(design, panels):
            model = lq.LQMix("y ~ x + trt", simulate(design, rng), **options)
            one, default, long = (
                model.fit(n_starts=n, seed=rng, **QUIET).loglik for n in (1, None, 1500)
            )
            gaps.append(max(default, long) - np.array([one, default]))
        one, default = np.transpose(gaps)
        row = {"units": units, "model": kind, "q": qtl}
        row["one start"] = f"{(one < 0.05).sum()} of {panels}"
        rows.append(
            row
            | {
                "default": f"{(default < 0.05).sum()} of {panels}",
                "default's largest gap": f"{default.max():.2f}",
            }
        )
    return rows


def large():
    """The default, which searches a sample first, against 64 starts on all the units."""
    rows = []
    for units, G, qtl in ((5_000, 3, 0.5), (5_000, 4, 0.9), (100_000, 3, 0.5)):
        formula, data, options = large_panel(units, np.random.default_rng(0))
        model = lq.LQMix(formula, data, **options | {"G": G}, qtl=qtl, errors="ald")
        one = fastest(lambda: model.fit(n_starts=1, **QUIET), 2)[0]
        seconds, fit = fastest(lambda: model.fit(seed=1, **QUIET))
        row = {
            "observations": f"{len(data):,}",
            "G": G,
            "q": qtl,
            "default, s": f"{seconds:.0f}",
            "in single starts": f"{seconds / one:.0f}",
        }
        if units < 10_000:
            size, search.SUBSAMPLE = search.SUBSAMPLE, len(data)
            row["above 64 full starts by"] = (
                f"{fit.loglik - model.fit(n_starts=64, seed=2, **QUIET).loglik:z.2f}"
            )
            search.SUBSAMPLE = size
        rows.append(row)
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (real, simulated, large):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            study.publish(study.TABLES, f"search-{part.__name__}", part())
