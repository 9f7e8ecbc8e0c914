"""What users wait for, beside a release that git holds. Every wait has a process of its own."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from simulations.mixtures import large_panel, site_panel

from . import reference, study
from .speed import figure

_WAGES = """
import lqmix_pm as lq
wages = "lwage ~ educ + exper + union + married", lq.datasets.wages()
usual = dict(group="nr", time="year", random_tc="~1", seed=1, progressbar=False)
"""
# These come nearest to one model in every release.
LAWS = {"ALD": {"errors": "ald"}, "flexible": {"errors": "flexible", "effects": "discrete"}}
_TABLES = """
import pandas as pd
sites = pd.read_csv("{folder}/sites.csv")
both = usual | dict(group="id", time="t", random_tc="~z", G=2, random_tv="~1", m=2)
"""
# The calls that are timed, by their laws. Each gives a dictionary of fits.
FITS = {
    ("wages, a search over G and m up to 4", "ALD"): (
        'lq.search_lqmix(*wages, **usual, random_tv="~1", G=range(1, 5), m=range(1, 5), **how).fits'
    ),
    ("wages, G = 3, nine quantiles", "ALD", "flexible"): (
        "lq.lqmix(*wages, **usual, G=3, qtl=[k / 10 for k in range(1, 10)], **how)"
    ),
    ("12,000 rows, G = m = 2", "ALD", "flexible"): (
        '{0: lq.lqmix("plain ~ x + trt", sites, **both, **how)}'
    ),
    ("the same with 100 site dummies", "ALD"): (
        '{0: lq.lqmix("y ~ x + trt + C(site)", sites, **both, **how)}'
    ),
}
_CASES = {"pain-tctv": ("ALD", "flexible"), "cd4-tctv": ("ALD",)}
_CASE = "{{0: lq.lqmix(data=pd.read_csv({file!r}), **{call!r}, seed=1, progressbar=False, **how)}}"
# A short run of the same call comes first, so that no compilation is timed.
_TIMED = """
import time
how = {law!r}
{warm}
began = time.perf_counter()
fits = {call}
print(time.perf_counter() - began, *(fit.loglik for fit in fits.values()))
"""
_MILLION = """
import time, lqmix_pm as lq, pandas as pd
table = pd.read_parquet("{folder}/million.parquet")
options = dict(**{model!r}, **{law!r}, n_starts=1, se=False, seed=1, progressbar=False)
lq.lqmix({formula!r}, table[:50_000], **options)
began = time.perf_counter()
fit = lq.lqmix({formula!r}, table, **options)
seconds = time.perf_counter() - began
# Not getrusage, whose peak is inherited from the parent process.
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
print(seconds, peak, fit.loglik)
"""
_PAIN = """
import time, lqmix_pm as lq, pandas as pd
model = lq.LQMix(data=pd.read_csv({file!r}), **{call!r})
"""
_FIRST_DRAW = """
model.sample(draws=1, tune=10, chains=1, seed=1, compute_convergence_checks=False)
print("", time.time())
"""
# pip compiles bytecode as it installs, and some environments never do.
_IMPORTS = """
import lqmix_pm.api.model, lqmix_pm.cli, nutpie, pymc, scipy.optimize
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
"""


class Wait(NamedTuple):
    name: str
    seconds: float
    logliks: tuple[float, ...] = ()
    peak: float | None = None  # GB


class Tree:
    """A version of the package, with caches of its own."""

    def __init__(self, root, folder):
        self.root, self.folder = root, folder
        self.empty_caches()
        self.run("-c", _IMPORTS)

    def empty_caches(self):
        cache = tempfile.mkdtemp(dir=self.folder)
        self.environment = os.environ | {
            "PYTENSOR_FLAGS": f"base_compiledir={cache}",
            "NUMBA_CACHE_DIR": cache,
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": f"{self.folder}/bytecode",
        }

    def run(self, *arguments):
        command = [sys.executable, "-W", "ignore", *arguments]
        return subprocess.check_output(command, text=True, cwd=self.root, env=self.environment)

    def seconds(self, *arguments):
        began = time.perf_counter()
        self.run(*arguments)
        return time.perf_counter() - began


def starting(tree):
    summary = _WAGES + "lq.lqmix(*wages, **usual, G=3, qtl=0.25, **{!r}).summary()"
    yield Wait("`import lqmix_pm`", min(tree.seconds("-c", "import lqmix_pm") for _ in range(3)))
    yield Wait("`lqmix --help`", min(tree.seconds("-m", "lqmix_pm", "--help") for _ in range(3)))
    for name, law in LAWS.items():
        tree.empty_caches()
        for when in ("the first process", "a later one"):
            yield Wait(f"{name} fit, {when}", tree.seconds("-c", summary.format(law)))


def fitting(tree):
    calls, cases = dict(FITS), reference.cases()
    for name in filter(cases.get, _CASES):
        file = str(reference.SHARED / "data" / Path(cases[name]["data"]).name)
        model = {key: value for key, value in cases[name]["call"].items() if key != "errors"}
        calls[name, *_CASES[name]] = _CASE.format(file=file, call=model)
    for (name, *laws), call in calls.items():
        warm = call.replace("**how", "**how, n_starts=2, R=2")
        for law in laws:
            timed = _TIMED.format(law=LAWS[law], warm=warm, call=call)
            printed = tree.run("-c", _WAGES + _TABLES.format(folder=tree.folder) + timed)
            seconds, *logliks = map(float, printed.split())
            yield Wait(f"{law}: {name}", seconds, tuple(logliks))


def million(tree):
    formula, table, model = large_panel(100_000, np.random.default_rng(0))
    table.to_parquet(Path(tree.folder, "million.parquet"))
    for name, law in LAWS.items():
        code = _MILLION.format(folder=tree.folder, formula=formula, model=model, law=law)
        seconds, peak, loglik = map(float, tree.run("-c", code).split())
        yield Wait(name, seconds, (loglik,), peak)


def sampling(tree):
    if not (case := reference.cases().get("pain-tctv")):
        return
    code = _PAIN.format(file=str(reference.SHARED / "data" / "pain.csv"), call=case["call"])
    tree.empty_caches()
    for when in ("the first process", "a later one"):
        began = time.time()
        drawn = float(tree.run("-c", code + _FIRST_DRAW).split()[-1])
        yield Wait(f"first NUTS draw, {when}", drawn - began)


def ratios(pairs):
    return np.array([new.seconds / old.seconds for new, old in pairs])


def row(pairs):
    """Sum up one wait. Each turn gave a pair: this tree's measures, and the release's."""
    new, old = zip(*pairs, strict=True)
    line = {"wait": new[0].name}
    for label, waits in (("now, s", new), ("release, s", old)):
        line[label] = figure(np.median([wait.seconds for wait in waits]))
    line["ratio (worst)"] = f"{np.median(ratios(pairs)):.2f} ({ratios(pairs).max():.2f})"
    if new[0].peak:
        line["peak GB (release)"] = f"{new[0].peak:.2f} ({old[0].peak:.2f})"
    if new[0].logliks:
        gains = np.subtract(new[0].logliks, old[0].logliks)
        line["least gain in log-likelihood"] = f"{gains.min():z.2f}"
    return line


def geometric_means(waits):
    for law in LAWS:
        own = [np.median(ratios(pairs)) for pairs in waits if pairs[0][0].name.startswith(law)]
        yield {"wait": f"{law}: geometric mean", "ratio (worst)": f"{geometric_mean(own):.2f}"}


def main():
    parts = {part.__name__: part for part in (starting, fitting, million, sampling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--release", default="72e3011", help="a commit")
    parser.add_argument("--turns", type=int, default=3, help="how often each wait is timed")
    parser.add_argument("--out", type=Path, default=study.TABLES, help="where the tables go")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", chosen.release], cwd=study.ROOT)
        subprocess.run(["tar", "x", "-C", release], input=archive, check=True)
        site_panel(100, 1200, np.random.default_rng(0)).to_csv(Path(folder, "sites.csv"))
        trees = Tree(study.ROOT, folder), Tree(release, folder)
        for part in chosen.parts or parts:
            # Row by row, since the machine's speed drifts.
            turns = [list(zip(*map(parts[part], trees), strict=True)) for _ in range(chosen.turns)]
            waits = list(zip(*turns, strict=True))
            means = geometric_means(waits) if part == "fitting" else ()
            study.publish(chosen.out, f"waits-{part}", [*map(row, waits), *means])


if __name__ == "__main__":
    main()
