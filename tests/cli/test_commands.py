import io
import json

import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.cli import main

MODEL = [
    "--formula",
    "y ~ x + trt",
    "--group",
    "id",
    "--time",
    "t",
    "--random-tc",
    "~z",
    "--random-tv",
    "~1",
]
QUICK = ["--seed", "1", "--n-starts", "12"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False, sep=";", decimal=",")


def run(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_fit_summary_and_predict_agree_with_the_library(fit, capsys, tmp_path):
    outputs = ["--out", "fit.nc", "--table", "fit.tex", "--report", "fit.html", "--json"]
    printed = json.loads(
        run(capsys, "fit", "data.csv", *MODEL, "-G", "2", "-m", "2", *QUICK, "-R", "60", *outputs)
    )
    assert [printed[name] for name in ("loglik", "bic", "n_obs")] == pytest.approx(
        [fit.loglik, fit.bic, fit.n_obs]
    )
    assert [row["se"] for row in printed["coefficients"]] == pytest.approx(
        fit.coef_table()["se"].tolist()
    )
    assert (tmp_path / "fit.html").read_text().count("<img") == 6
    assert run(capsys, "summary", "fit.nc") == f"{fit.summary()}\n"
    predicted = pd.read_csv(
        io.StringIO(run(capsys, "predict", "fit.nc", "data.csv", "--interval", "0.9"))
    )
    assert list(predicted) == ["id", "t", "prediction", "lower", "upper"]
    assert predicted["prediction"].to_numpy() == pytest.approx(fit.predict().to_numpy())


def test_search_takes_ranges(capsys):
    printed = json.loads(
        run(
            capsys,
            "search",
            "data.csv",
            *MODEL,
            "-G",
            "1-3",
            "-m",
            "1,2",
            *QUICK,
            "--no-se",
            "--json",
        )
    )
    assert (printed["G"], printed["m"], len(printed["table"])) == (2, 2, 6)


def test_several_quantiles_give_a_column_each(capsys):
    run(
        capsys,
        "fit",
        "data.csv",
        "--formula",
        "y ~ x",
        "--qtl",
        "0.1,0.9",
        "--no-se",
        "--out",
        "fits.nc",
        "--no-rows",
    )
    assert isinstance(lq.load("fits.nc"), lq.QuantileFits)
    assert run(capsys, "predict", "fits.nc", "data.csv").startswith(
        "prediction_0.1,prediction_0.9\n"
    )


def test_demo_fits_the_bundled_panel(capsys):
    assert "4,360 observations of 545 units" in run(capsys, "demo")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", "--formula", "y ~ x"], "There is no file none.csv"),
        (["fit", "data.csv", "--formula", "y ~ age"], "'age', which is not a column"),
        (["fit", "data.csv", "--formula", "y ~ ("], "cannot be read"),
        (["fit", "data.csv", "--formula", "y ~ x", "--qtl", "2"], "qtl must lie"),
        (
            ["fit", "data.csv", "--formula", "y ~ x", "--group", "id", "--time", "trt"],
            "(rows 2 and 3)",
        ),
        (["fit", "data.csv", "--formula", "y ~ x", "--out", "no/fit.nc"], "does not exist"),
        (["fit", "data.csv", "--formula", "y ~ x", "--out", "data.csv"], "already an input"),
        (["fit", "data.csv", "--formula", "y ~ x", "-G", "two"], "argument -G"),
        (["summary", "data.csv"], "not a fit saved by lqmix_pm"),
    ],
)
def test_mistake_gives_one_line_and_a_failing_status(capsys, arguments, message):
    try:
        status = main(arguments)
    except SystemExit as exit:
        status = exit.code
    out, err = capsys.readouterr()
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


@pytest.mark.parametrize("flags", [["--group", "site,id"], ["--group", "site", "--group", "id"]])
def test_several_columns_name_the_unit(data, capsys, flags):
    data.assign(site=data["id"] // 20, id=data["id"] % 20).to_csv("sites.csv", index=False)
    model = ["--formula", "y ~ x", "--time", "t", "--random-tv", "~1", "-m", "2", *flags, *QUICK]
    printed = run(capsys, "fit", "sites.csv", *model, "-R", "4", "--out", "fit.nc", "--json")
    assert json.loads(printed)["n_units"] == 80
    assert run(capsys, "predict", "fit.nc", "sites.csv").startswith("site,id,t,prediction")
