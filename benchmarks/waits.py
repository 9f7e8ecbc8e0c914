"""What users wait for, beside a release that git holds. Every wait has a process of its own."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import zip_longest
from pathlib import Path

import numpy as np

from simulations.mixtures import site_panel

from . import reference, study
from .speed import figure

_WAGES = """
import lqmix_pm as lq
wages = "lwage ~ educ + exper + union + married", lq.datasets.wages()
usual = dict(group="nr", time="year", random_tc="~1", seed=1, progressbar=False)
"""
_WARM = """
import time
lq.search_lqmix(*wages, **usual, random_tv="~1", G=2, m=[1, 2, 3, 4], n_starts=2, R=2)
"""
_SITES = """
import pandas as pd
table, usual["random_tc"] = pd.read_csv("{folder}/sites.csv"), "~z"
usual |= dict(group="id", time="t", G=2, random_tv="~1", m=2)
lq.lqmix("y ~ x + C(site)", table[table["site"] < 20], **usual, n_starts=2, R=2)
"""
# What runs first, and then the fits that are timed.
FITS = {
    "wages, a search over G and m up to 4": (
        "",
        'lq.search_lqmix(*wages, **usual, random_tv="~1", G=range(1, 5), m=range(1, 5)).fits',
    ),
    "wages, G = 3, nine quantiles": (
        "",
        "lq.lqmix(*wages, **usual, G=3, qtl=[k / 10 for k in range(1, 10)])",
    ),
    "12,000 rows, G = m = 2": (_SITES, '{0: lq.lqmix("plain ~ x + trt", table, **usual)}'),
    "the same with 100 site dummies": (
        _SITES,
        '{0: lq.lqmix("y ~ x + trt + C(site)", table, **usual)}',
    ),
}
_TIMED = """
began = time.perf_counter()
fits = {}
print(time.perf_counter() - began, *(fit.loglik for fit in fits.values()))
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
import lqmix_pm.api.model, lqmix_pm.bayes.sampling, lqmix_pm.cli, nutpie, scipy.optimize
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
"""


class Tree:
    """A version of the package, with caches of its own."""

    def __init__(self, root, folder):
        self.root, self.folder = root, folder
        self.empty_caches()
        self.run("-c", _IMPORTS)

    def empty_caches(self):
        cache = tempfile.mkdtemp(dir=self.folder)
        self.environment = os.environ | {
            "PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache,
            "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{self.folder}/bytecode",
        }  # fmt: skip

    def run(self, *arguments):
        command = [sys.executable, "-W", "ignore", *arguments]
        return subprocess.check_output(command, text=True, cwd=self.root, env=self.environment)

    def seconds(self, *arguments):
        began = time.perf_counter()
        self.run(*arguments)
        return time.perf_counter() - began


def starting(tree):
    summary = _WAGES + "lq.lqmix(*wages, **usual, G=3, qtl=0.25{}).summary()"
    yield "`import lqmix_pm`", min(tree.seconds("-c", "import lqmix_pm") for _ in range(3))
    yield "`lqmix --help`", min(tree.seconds("-m", "lqmix_pm", "--help") for _ in range(3))
    for name, law in (("ALD", ""), ("flexible", ", errors='flexible'")):
        if not law or Path(tree.root, "lqmix_pm/model/flexible").exists():
            tree.empty_caches()
            for when in ("the first process", "a later one"):
                yield f"{name} fit, {when}", tree.seconds("-c", summary.format(law))


def sampling(tree):
    if not (case := reference.cases().get("pain-tctv")):
        return
    code = _PAIN.format(file=str(reference.SHARED / "data" / "pain.csv"), call=case["call"])
    for before in ("nothing", "`fit()`", "`sample()`"):
        if before != "`sample()`":
            tree.empty_caches()
        if before == "`fit()`":
            tree.run("-c", code + "model.fit(se=False, progressbar=False)")
        began = time.time()
        drawn = float(tree.run("-c", code + _FIRST_DRAW).split()[-1])
        yield f"first NUTS draw, after {before}", drawn - began


def fitting(tree):
    for name, (before, fits) in FITS.items():
        code = _WAGES + _WARM + before.format(folder=tree.folder) + _TIMED.format(fits)
        yield name, *map(float, tree.run("-c", code).split())


def row(*pairs):
    """Sum up one wait. Each pair holds this tree's measures and the release's, if it has any."""
    new, old = (np.array([each[1:] for each in side]) for side in zip(*pairs, strict=True))
    line = {"wait": pairs[0][0][0], "now, s": figure(np.median(new[:, 0]))}
    if old.size:
        ratios = new[:, 0] / old[:, 0]
        line["release, s"] = figure(np.median(old[:, 0]))
        line["ratio (worst)"] = f"{np.median(ratios):.2f} ({ratios.max():.2f})"
    if new.shape[1] > 1:
        line["least gain in log-likelihood"] = f"{(new - old)[:, 1:].min():z.2f}"
    return line


def main():
    parts = {part.__name__: part for part in (starting, sampling, fitting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--release", default="2149f1c", help="a commit")
    parser.add_argument("--turns", type=int, default=3, help="how often each wait is timed")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", chosen.release], cwd=study.ROOT)
        subprocess.run(["tar", "x", "-C", release], input=archive, check=True)
        site_panel(100, 1200, np.random.default_rng(0)).to_csv(Path(folder, "sites.csv"))
        trees = Tree(study.ROOT, folder), Tree(release, folder)
        for part in chosen.parts or parts:
            # Row by row, since the machine's speed drifts.
            turns = [
                list(zip_longest(*map(parts[part], trees), fillvalue=()))
                for _ in range(chosen.turns)
            ]
            study.publish(study.TABLES, f"waits-{part}", list(map(row, *turns)))


if __name__ == "__main__":
    main()
