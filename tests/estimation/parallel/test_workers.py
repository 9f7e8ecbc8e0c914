import _thread
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.estimation.parallel import shards, workers
from lqmix_pm.estimation.resampling import bootstrap
from lqmix_pm.estimation.search import rounds as search
from tests.panels import QUICK, model

SETTINGS = QUICK | {"se": True, "R": 60}


def assert_same(left, right):
    pd.testing.assert_frame_equal(left.coef_table(), right.coef_table(), check_exact=True)
    pd.testing.assert_frame_equal(left.starts, right.starts, check_exact=True)


@pytest.mark.parametrize("n_jobs", [1, 3, -1])
def test_one_seed_gives_one_result_on_any_number_of_threads(data, fit, n_jobs):
    assert_same(model(data=data).fit(**SETTINGS, n_jobs=n_jobs), fit)


def test_thread_executor_gives_the_local_result(data, fit):
    with ThreadPoolExecutor(2) as executor:
        assert_same(model(data=data).fit(**SETTINGS, executor=executor), fit)


def test_process_gets_the_data_once_and_gives_the_local_result(data, fit):
    sent = []

    class Counting(ProcessPoolExecutor):
        def submit(self, function, key, packed, batch):
            sent.append(packed is not None)
            return super().submit(function, key, packed, batch)

    with Counting(1, get_context("spawn")) as executor:
        fits = lq.lqmix(
            "y ~ x + trt",
            data,
            group="id",
            time="t",
            random_tc="~z",
            G=2,
            random_tv="~1",
            m=2,
            qtl=[0.5, 0.8],
            executor=executor,
            errors="ald",
            **SETTINGS,
        )
    assert_same(fits[0.5], fit)
    assert sum(sent) == 1 < len(sent)


def test_dask_gives_the_local_result_when_a_worker_is_killed(data, fit, monkeypatch):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    )
    with cluster, distributed.Client(cluster) as client:
        victims, submit, calls = list(client.run(os.getpid).values())[:1], client.submit, []

        def submit_and_kill(*arguments, **options):
            calls.append(submit(*arguments, **options))
            if len(calls) == 10:
                os.kill(victims.pop(), 9)
            return calls[-1]

        monkeypatch.setattr(client, "submit", submit_and_kill)
        assert_same(model(data=data).fit(**SETTINGS, executor=client), fit)
        assert not victims


def test_a_dask_client_need_not_be_the_default_one(data):
    distributed = pytest.importorskip("distributed")
    each, settings = model("HOM", data), SETTINGS | {"R": 10}
    cluster = distributed.LocalCluster(
        n_workers=1, processes=False, dashboard_address=None, host="127.0.0.1", protocol="tcp"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert_same(each.fit(**settings, executor=client), each.fit(**settings))


@pytest.fixture(autouse=True)
def _hear_ctrl_c():
    """A shell's background jobs ignore Ctrl-C, and Python inherits that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_at(monkeypatch, module, name, call):
    """Press Ctrl-C at that call of a task, which then waits to be told to stop."""
    original, calls, stopped = getattr(module, name), [], threading.Event()

    def task(*arguments):
        calls.append(None)
        if len(calls) == call:
            _thread.interrupt_main()
            deadline = time.monotonic() + 60
            while not arguments[-1][0]:
                assert time.monotonic() < deadline, "the task was never told to stop"
                time.sleep(0.01)
            stopped.set()
        return original(*arguments)

    monkeypatch.setattr(module, name, task)
    return stopped


def test_interrupted_bootstrap_keeps_its_work_and_resumes(data, fit, monkeypatch):
    interrupt_at(monkeypatch, bootstrap, "_replicate", 21)
    with pytest.warns(lq.LQMixWarning, match="interrupted after 20 of 60"):
        part = model(data=data).fit(**SETTINGS, n_jobs=1)
    assert part.n_replicates == 20
    whole = part.bootstrap(60)
    xr.testing.assert_allclose(whole.se, fit.se, rtol=1e-12)
    assert whole.warnings == fit.warnings


def test_interrupted_search_tells_its_threads_to_stop(data, monkeypatch):
    stopped = interrupt_at(monkeypatch, search, "_climb", 3)
    with pytest.raises(KeyboardInterrupt):
        model(data=data).fit(**SETTINGS, n_jobs=1)
    assert stopped.wait(60)


def test_sharded_climb_equals_the_whole_one_on_any_number_of_threads(data, monkeypatch):
    each = model(
        data=data, formula=["y ~ x + trt", "I(y + z) ~ x"], transition="~x", membership="~trt"
    )
    settings = QUICK | {"n_starts": 1, "se": True, "R": 3}
    whole = each.fit(**settings)
    monkeypatch.setattr(shards, "_SHARD_ROWS", 300)
    monkeypatch.setattr(workers, "_BRIEF", 0)
    one, three = (each.fit(**settings, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert_same(one, three)
    assert one.loglik == pytest.approx(whole.loglik, abs=1e-5)
    xr.testing.assert_allclose(one.se, whole.se, atol=1e-3)


def test_shared_work_keeps_its_order_and_runs_on_the_caller_too():
    together = threading.Barrier(3, timeout=30)

    def work(left, right):
        together.wait()
        return left - right, threading.get_ident()

    with shards.sharing(3) as run:
        values, threads = zip(*run(work, [9, 7, 5, 3, 1, 0], [1] * 6), strict=True)
    assert values == (8, 6, 4, 2, 0, -1)
    assert threading.get_ident() in threads


@pytest.mark.parametrize("on_caller", [True, False])
def test_an_error_in_shared_work_reaches_the_caller(on_caller):
    together, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def work(_):
        together.wait()
        if (threading.get_ident() == caller) == on_caller:
            raise ArithmeticError("in one share")

    with shards.sharing(2) as run, pytest.raises(ArithmeticError, match="one share"):
        run(work, range(2))
