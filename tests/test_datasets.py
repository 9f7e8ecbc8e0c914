import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pooch
import pytest

import lqmix_pm as lq
from tests.panels import shared


@pytest.fixture
def serve(tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    def start(folder):
        servers.append(
            HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
        )
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_bundled_wages_are_a_balanced_panel():
    wages = lq.datasets.wages()
    assert wages.groupby("nr").size().tolist() == [8] * 545
    assert not wages.isna().any(axis=None)


@pytest.mark.parametrize("name", ["pain", "cd4"])
def test_download_equals_the_reference_and_is_cached(name, serve, tmp_path, monkeypatch):
    folder, load = shared(f"data/{name}.rda").parent, getattr(lq.datasets, name)
    expected = pd.read_csv(folder / f"{name}.csv")
    tables = [load(serve(folder)), load(serve(tmp_path)), load(folder)]
    monkeypatch.setenv("LQMIX_PM_DATA", str(folder))
    for table in [*tables, load()]:
        pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


def test_wrong_or_absent_file_is_refused(serve, tmp_path):
    (tmp_path / "pain.rda").write_bytes(b"something else")
    for source in (serve(tmp_path), tmp_path):
        with pytest.raises(ValueError, match="SHA256"):
            lq.datasets.pain(source)
    with pytest.raises(OSError, match=r"Could not download cd4\.rda"):
        lq.datasets.cd4(serve(tmp_path))
