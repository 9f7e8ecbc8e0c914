"""Data for the tests: simulated panels, and the reference data where it is present."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.estimation.two_stage.objective import likelihood_of
from simulations.mixtures import MODELS, Design, simulate

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
KEYS = {"group": "id", "time": "t"}
KINDS = {"HOM": {}, **MODELS}
QUICK = {"seed": 1, "n_starts": 12, "se": False, "progressbar": False}


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the reference file ../shared/{name} is absent")
    return SHARED / name


def reference_case(name):
    cases = json.loads(shared("reference/cases.json").read_text())["cases"]
    case = next(case for case in cases if case["name"] == name)
    data = pd.read_csv(shared(f"data/{Path(case['data']).name}"))
    return case, lq.LQMix(data=data, **case["call"], errors="ald")


def panel(kind="TCTV", units=80, seed=0, errors="ald", qtl=0.5):
    return simulate(Design(kind, units, errors, qtl), np.random.default_rng(seed))


def model(kind="TCTV", data=None, formula="y ~ x + trt", **options):
    data = panel("TCTV" if kind == "HOM" else kind) if data is None else data
    return lq.LQMix(formula, data, **(KEYS | KINDS[kind] | the_papers(options)))


def the_papers(options):
    """Return the options with discrete components, and the ALD unless they need flexible errors."""
    is_flexible = options.keys() & {"sigma", "kernels", "serial", "censored", "rounded", "effects"}
    return ({} if is_flexible else {"errors": "ald"}) | {"effects": "discrete"} | options


def tiny_panel(rng, units=4, occasions=5):
    """Return shuffled rows with gaps and missing responses, small enough to enumerate."""
    rows = pd.DataFrame(
        [(f"u{unit}", t) for unit in range(units) for t in range(occasions)], columns=["id", "t"]
    )
    rows = rows.assign(**{name: rng.normal(size=len(rows)) for name in ("x", "z", "y", "y2")})
    rows["age"] = np.repeat(rng.normal(size=units), occasions)
    rows["w"] = np.repeat(rng.uniform(0.5, 2, size=units), occasions)
    kept = (rows["id"] == "u0") | (rng.random(len(rows)) < 0.7) | (rows["t"] == 2)
    for name in ("y", "y2"):
        rows.loc[(rows["id"] != "u0") & (rows["t"] != 2) & (rng.random(len(rows)) < 0.2), name] = (
            np.nan
        )
    return rows[kept].sample(frac=1, random_state=rng)


def random_params(model, rng):
    """Return valid parameters for `model`, far from any maximum."""
    params = model.fit(n_starts=1, max_iter=0, se=False).params
    for name, variable in params.items():
        values = rng.normal(size=variable.shape)
        if name in ("pi", "delta", "gamma"):
            values = rng.dirichlet(np.ones(variable.shape[-1]), variable.shape[:-1])
        params[name] = variable.copy(data=np.exp(values / 2) if name == "sigma" else values)
    return params


def gradient_and_differences(problem, like):
    """Return stage 1's gradient at `like`, and its central differences."""
    with likelihood_of(problem, like, problem.sampling.weight) as likelihood:
        point = like.free()
        steps = 1e-5 * np.eye(len(point))
        for _ in range(2):  # clusters' effects settle, from call to call
            likelihood(point)
        slopes = [(likelihood(point + h)[0] - likelihood(point - h)[0]) / 2e-5 for h in steps]
        return likelihood(point)[1], np.array(slopes)
