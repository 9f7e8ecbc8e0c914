"""Long calls show one line on standard error, and `progressbar=False` silences all of a call."""

import inspect
import threading

import pytest

import lqmix_pm as lq
from lqmix_pm import progress

CALL = {"time": "year", "seed": 1, "R": 4, "qtl": [0.25, 0.75], "kernels": 1, "serial": False}
READERS = ("predict", "predict_interval", "fitted", "residuals", "centiles", "bootstrap")


def fitted(**options):
    return lq.lqmix("lwage ~ exper + (1 | nr)", lq.datasets.wages().head(400), **CALL, **options)


@pytest.fixture(scope="module")
def fits():
    return fitted(progressbar=False)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.0)


@pytest.mark.parametrize("shown", [True, False])
def test_a_fit_counts_its_starts_and_replicates(at_once, capsys, shown):
    fitted(progressbar=shown)
    out, err = capsys.readouterr()
    assert (out, "Searching" in err, "Bootstrap" in err, bool(err)) == ("", shown, shown, shown)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("shown", [True, False])
def test_a_reader_obeys_its_switch_in_all_that_it_calls(fits, at_once, capsys, reader, shown):
    options = {"R": 6} if reader == "bootstrap" else {}
    for result in (fits, fits[0.25]):
        getattr(result, reader)(progressbar=shown, **options)
        out, err = capsys.readouterr()
        assert (out, bool(err)) == ("", shown)


@pytest.mark.parametrize("reader", ["posterior_predictive", "loo_pit", "adjusted", "unit_effects"])
def test_a_posterior_has_the_switch_too(reader):
    assert "progressbar" in inspect.signature(getattr(lq.Posterior, reader)).parameters


def test_a_short_call_writes_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 1e6)
    with progress.waiting("Waiting", True):
        assert list(progress.counted([1, 2])) == [1, 2]
        progress.clear_line()
    assert capsys.readouterr() == ("", "")


def test_a_step_that_counts_nothing_still_shows_a_clock(monkeypatch):
    drawn = threading.Event()
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.setattr(progress.tqdm, "display", lambda *_, **__: drawn.set())
    with progress.waiting("Waiting", True):
        assert drawn.wait(60)


def test_an_error_leaves_no_line_and_no_thread_behind(at_once):
    progress.tqdm(disable=False, leave=False).close()  # it starts a monitor of its own
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), progress.waiting("Waiting", True):
        [1 / each for each in progress.counted([1, 0])]
    assert not progress.is_shown()
    assert set(threading.enumerate()) <= before
