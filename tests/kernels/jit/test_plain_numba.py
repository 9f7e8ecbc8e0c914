"""The kernels are ordinary numba: they need nothing from `kernels/jit`, and stay in bounds."""

import ast
import json
import os
import subprocess
import sys

import pytest

from tests.kernels.jit import fits
from tests.panels import ROOT

CHECKED = {"LQMIX_PM_PLAIN_NUMBA": "1", "NUMBA_BOUNDSCHECK": "1"}


def run(environment, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True)


def assert_same_fits(environment, kinds, **settings):
    found = json.loads(run(environment, "-m", fits.__name__, json.dumps([kinds, settings])))
    expected = {kind: fits.loglik(kind, **settings) for kind in kinds}
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_every_kind_of_model_fits_within_bounds_under_stock_numba():
    assert_same_fits(CHECKED, list(fits.KINDS), units=60)


@pytest.mark.slow
def test_both_laws_fit_with_nothing_compiled():
    assert_same_fits({"NUMBA_DISABLE_JIT": "1"}, ["TCTV", "flexible"], units=12, max_iter=30)


def test_the_switch_leaves_stock_numba():
    code = "from lqmix_pm.kernels.vectors import dot; print(type(dot).__module__, dot.stats[0])"
    assert run({"LQMIX_PM_PLAIN_NUMBA": "1"}, "-c", code).split() == ["numba.core.registry", "None"]


def test_the_bounds_check_reaches_the_kernels():
    code = (
        "import numpy as np, pytest; from lqmix_pm.kernels.vectors import dot\n"
        "print(pytest.raises(IndexError, dot, np.ones(3), np.ones(2)).value)"
    )
    assert "out of bounds" in run(CHECKED, "-c", code)


def numba_names(file):
    """Yield the modules of numba and llvmlite that a file imports."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [node.module or ""]
        else:
            continue
        yield from (name for name in names if name.split(".")[0] in ("numba", "llvmlite"))


def test_only_one_folder_imports_numba_or_llvmlite():
    files = (ROOT / "lqmix_pm").rglob("*.py")
    users = {file.parent for file in files if any(numba_names(file))}
    assert users == {ROOT / "lqmix_pm" / "kernels" / "jit"}
