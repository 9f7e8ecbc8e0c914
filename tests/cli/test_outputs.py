"""No output loses a fit or an input. What Windows and macOS would do is mocked."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.cli import commands, main

FIT = ["fit", "Data.csv", "--formula", "y ~ x", "--group", "id", "--no-se"]
NAMES = ["Łódź", "東京"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    named = data.assign(id=np.array(NAMES)[data["id"] % 2] + data["id"].astype(str))
    named.to_csv("Data.csv", index=False)


def lock(monkeypatch, name, method):
    """Make `Path.open` or `Path.replace` fail on this file, as they do while Excel shows it."""
    Path(name).write_text("old")
    unlocked = getattr(Path, method)

    def locked(path, *given, **options):
        if Path(given[0] if method == "replace" else path).name == name:
            raise PermissionError(13, "Permission denied")
        return unlocked(path, *given, **options)

    monkeypatch.setattr(Path, method, locked)


def test_an_output_that_is_locked_is_refused_before_the_fit(monkeypatch, capsys):
    lock(monkeypatch, "table.csv", "open")
    monkeypatch.setattr(commands, "lqmix", lambda *_, **__: pytest.fail("the fit began"))
    assert main([*FIT, "--table", "table.csv"]) == 1
    assert "table.csv: it is open in another program" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["fit.nc", "table.csv"])
def test_an_output_that_is_locked_during_the_fit_goes_beside_it(monkeypatch, capsys, name):
    lock(monkeypatch, name, "replace")
    assert main([*FIT, "--out", "fit.nc", "--table", "table.csv"]) == 1
    out, err = capsys.readouterr()
    now = {"fit.nc": "fit.nc", "table.csv": "table.csv", name: name.replace(".", "-2.")}
    fit = lq.load(now["fit.nc"])
    assert Path(now["table.csv"]).read_text() == lq.PaperTable(fit).to_csv()
    assert (Path(name).read_text(), out) == ("old", f"{fit.summary()}\n")
    assert now[name] in err


def test_a_mistyped_combination_does_not_lose_the_fit(capsys):
    assert main([*FIT, "--lincom", "age", "--table", "table.md"]) == 1
    out, err = capsys.readouterr()
    assert "Log-likelihood" in out and "Log-likelihood" in Path("table.md").read_text()
    assert "'age' cannot be read" in err


def test_another_name_for_an_input_or_an_output_is_refused(capsys):
    before = Path("Data.csv").read_bytes()
    if not Path("data.csv").exists():  # as it does where case is ignored
        Path("data.csv").hardlink_to("Data.csv")
    for flags in (["--out", "data.csv"], ["--report", "é.html", "--table", "E\u0301.html"]):
        assert main([*FIT, *flags]) == 1
        assert "already an input or an output" in capsys.readouterr().err
    assert Path("Data.csv").read_bytes() == before


def test_csv_is_utf_8_with_the_mark_that_excel_needs_whatever_the_code_page(monkeypatch):
    assert main([*FIT, "--out", "fit.nc", "--table", "table.csv", "--label", "x", NAMES[0]]) == 0
    assert main(["predict", "fit.nc", "Data.csv", "--out", "out.csv"]) == 0
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(redirected := io.BytesIO(), "cp1252"))
    assert main(["predict", "fit.nc", "Data.csv"]) == 0
    for content in (redirected.getvalue(), Path("out.csv").read_bytes()):
        assert content.startswith(b"\xef\xbb\xbfid,")
        assert pd.read_csv(io.BytesIO(content))["id"].equals(pd.read_csv("Data.csv")["id"])
    assert Path("table.csv").read_bytes().startswith(b"\xef\xbb\xbfparameter,")


def test_predictions_at_several_quantiles_do_not_cross(capsys):
    x = np.linspace(0, 1, 200)
    lq.lqr("y ~ x", {"x": x, "y": x * np.cos(200 * x)}, qtl=[0.1, 0.9], R=5, seed=1).save("f.nc")
    Path("new.csv").write_text("x,z\n-1,0\n1,0\n")
    assert main(["predict", "f.nc", "new.csv", "--interval", "0.9"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(found)[:4] == ["prediction_0.1", "lower_0.1", "upper_0.1", "prediction_0.9"]
    assert (found.iloc[:, :3].to_numpy() < found.iloc[:, 3:].to_numpy()).all()
