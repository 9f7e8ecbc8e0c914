import gc
import subprocess
import sys

import numba
import numpy as np
import pytest

import lqmix_pm as lq
from lqmix_pm.estimation.compiling import Needs, watching_compilations
from lqmix_pm.estimation.rehearsal import rehearse
from lqmix_pm.kernels.compiler.calls import _KERNELS
from tests.panels import KEYS, tiny_panel


@pytest.mark.parametrize("announce", [True, False])
def test_a_compilation_is_announced_and_leaves_the_collector_as_it_was(announce, capsys):
    def climb():
        return 1

    before = gc.get_threshold()
    with watching_compilations(announce):
        assert gc.get_threshold() == before
        numba.njit(climb)()
        assert gc.get_threshold() > before
    assert gc.get_threshold() == before
    assert ("Compiling EM" in capsys.readouterr().err) == announce


def signatures():
    return {name: set(kernel.signatures) for name, kernel in _KERNELS.items()}


def test_the_rehearsal_compiles_nothing_that_fits_do_not_use():
    data = tiny_panel(np.random.default_rng(0), units=40)
    options = {"random_tc": "~1", "G": 2, "n_starts": 2, "se": False, "seed": 0, **KEYS}
    lq.lqmix("y ~ x", data, **options, errors="flexible", serial=True, max_iter=20)
    before = signatures()
    rehearse(1, is_flexible=True)
    assert signatures() == before


@pytest.fixture
def climb(monkeypatch, tmp_path):
    def climb(x):
        return x

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return climb


@pytest.mark.parametrize(
    ("needs", "cache", "helps"),
    [(Needs(1, False), True, True), (None, True, False), (Needs(1, False), False, False)],
)
def test_a_second_process_helps_only_if_it_can_and_ends_with_the_block(
    needs, cache, helps, climb, monkeypatch
):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    with watching_compilations(False, needs):
        assert not started
        numba.njit(climb, cache=cache)(1)
        assert [process.wait() for process in started] == [0] * helps
    with watching_compilations(False, needs):
        numba.njit(climb, cache=cache)(1.0)
    assert [process.returncode is not None for process in started] == [True] * 2 * helps


def test_compiling_goes_on_where_no_second_process_can_start(climb, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with watching_compilations(False, Needs(1, False)):
        assert numba.njit(climb, cache=True)(1) == 1
