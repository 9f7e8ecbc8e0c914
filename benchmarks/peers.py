"""Run the peers. Each gives None if it is not installed, and most (seconds, log-likelihood)."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .study import ROOT

_R_NAMES = {"random_tc": "randomTC", "random_tv": "randomTV"}
_R_PARAMETERS = {"beta": "betaf", "zeta": "betarTC", "alpha": "betarTV", "pi": "pg"}
_R_PARAMETERS |= {"delta": "delta", "gamma": "Gamma", "sigma": "scale"}


def fastest(call, repeats=1):
    """Return the least time of `repeats` calls, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return min(times), result


def run_python(code, environment=None):
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.check_output(command, text=True, cwd=ROOT, env=environment)


@cache
def _r_has(package):
    check = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    return (
        bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0
    )


def _run_r(package, data, job):
    if not _r_has(package):
        return None
    with tempfile.TemporaryDirectory() as folder:
        table, file = Path(folder, "data.csv"), Path(folder, "job.json")
        data.to_csv(table, index=False)
        file.write_text(json.dumps(job | {"data": str(table)}))
        command = ["Rscript", Path(__file__).with_name("peers.R"), file]
        result = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
        )
    return (result["seconds"], result["loglik"]) if "loglik" in result else result


def r_lqmix(data, call, start=None, repeats=1, function="lqmix", **options):
    """Time R's lqmix on our arguments `call`, from our parameters `start` if given."""
    arguments = {_R_NAMES.get(k, k): v for k, v in call.items() if not (k in "Gm" and v == 1)}
    arguments.pop("errors", None)  # R has only the ALD
    job = {"call": function, "arguments": arguments | options, "repeats": repeats}
    if start is not None:
        job["start"] = {_R_PARAMETERS[name]: value.values.tolist() for name, value in start.items()}
        job["fixed_terms"] = start["fixed_term"].values.tolist()
    return _run_r("lqmix", data, job)


def r_quantreg(formula, data, method, repeats):
    return _run_r(
        "quantreg", data, {"call": "rq", "formula": formula, "method": method, "repeats": repeats}
    )


def r_lqmm(formula, data, levels, term):
    """Return lqmm's effect of `term` under a normal random intercept: (panel, level)."""
    return _run_r("lqmm", data, {"call": "lqmm", "formula": formula, "qtl": levels, "term": term})


def r_lqmm_times(formula, data, qtl, replicates):
    """Return lqmm's seconds for a fit, and for each of its bootstrap's replicates."""
    job = {"call": "lqmm_times", "formula": formula, "qtl": qtl, "replicates": replicates}
    return _run_r("lqmm", data, job)


def r_iqrl(data, levels, term):
    """Return the effect of `term` within units, by qrcm's iqrL on x and trt: (panel, level)."""
    return _run_r("qrcm", data, {"call": "iqrL", "qtl": levels, "term": term})


def r_crq(formula, data, levels, term):
    """Return Powell's effect of `term` for responses censored below at `limit`: (panel, level)."""
    return _run_r(
        "quantreg", data, {"call": "crq", "formula": formula, "qtl": levels, "term": term}
    )


def r_qgam(data, levels, grid):
    """Return qgam's curves of y along t: (panel, level, point)."""
    return _run_r("qgam", data, {"call": "qgam", "qtl": levels, "grid": grid})


def r_msm(data):
    """Return the two rates of msm's hidden Markov model of normal y, and its log-likelihood."""
    return _run_r("msm", data, {"call": "msm"})


def r_joint(data):
    """Return the mean slope of a mixed model, and of JM's with a hazard in the current level."""
    return _run_r("JM", data, {"call": "joint"})


def statsmodels(formula, data):
    if find_spec("statsmodels") is None:
        return None
    from statsmodels.formula.api import quantreg

    seconds, fit = fastest(lambda: quantreg(formula, data).fit(0.5))
    return seconds, len(data) * (np.log(0.25 / np.mean(np.abs(fit.resid) / 2)) - 1)
