import io
import json

import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.cli import main
from tests.studies.cohort import cohort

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
    "--errors",
    "ald",
]
QUICK = ["--seed", "1", "--n-starts", "12"]
ALD = ["--errors", "ald"]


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
    assert "1,848 observations of 231 units" in run(capsys, "demo")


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
    model = [
        "--formula",
        "y ~ x",
        "--time",
        "t",
        "--random-tv",
        "~1",
        "-m",
        "2",
        *flags,
        *QUICK,
        *ALD,
    ]
    printed = run(capsys, "fit", "sites.csv", *model, "-R", "4", "--out", "fit.nc", "--json")
    assert json.loads(printed)["n_units"] == 80
    assert run(capsys, "predict", "fit.nc", "sites.csv").startswith("site,id,t,prediction")


def test_flags_add_the_librarys_tables_to_the_output_and_the_report(capsys, tmp_path):
    model = ["--formula", "y ~ z + trt", *MODEL[2:6], "--random-tv", "~1", "-m", "2", *ALD]
    fitting = ["--qtl", "0.2,0.8", "--seed", "1", "--n-starts", "2", "-R", "5", "--out", "fits.nc"]
    flags = [
        "--lincom",
        "z + trt",
        "--difference",
        "trt",
        "0.8",
        "0.2",
        "--transform",
        "percent",
        "--bands",
        "--curve",
        "trt",
        "--horizon",
        "3",
    ]
    printed = json.loads(run(capsys, "fit", "data.csv", *model, *fitting, *flags, "--json"))
    fits = lq.load("fits.nc")
    expected = {
        "lincom": fits.lincom("z + trt", transform="percent"),
        "difference": fits.difference("trt", 0.8, 0.2, transform="percent"),
        "bands": fits.bands(),
        "curve": fits.curve("trt"),
        "transition_probabilities": fits.transition_probabilities(3),
        "time_in_states": fits.time_in_states(3),
    }
    text = run(capsys, "summary", "fits.nc", *flags, "--report", "fits.html")
    page = (tmp_path / "fits.html").read_text(encoding="utf-8")
    for name, table in expected.items():
        assert [row["upper"] for row in printed[name]] == pytest.approx(table["upper"].tolist())
        assert f"{table['upper'].iloc[0]:.4f}" in text
        assert name == "curve" or f"{table['upper'].iloc[0]:.4f}" in page
    assert "Quantiles of the population" in page
    assert "Linear combinations, as percentages" in text


def test_flags_shape_the_table_and_the_curve(capsys, tmp_path):
    model = ["--formula", "y ~ z * trt", "--seed", "1", "-R", "5", "--out", "fit.nc"]
    flags = ["--keep", "trt", "--label", "trt", "Treated", "--stars", "--show", "interval"]
    curve = ["--curve", "z", "--by", "trt"]
    text = run(capsys, "fit", "data.csv", *model, "--table", "t.md", *flags, *curve)
    options = {"keep": "trt", "labels": {"trt": "Treated"}, "stars": True, "show": "interval"}
    expected = lq.PaperTable(lq.load("fit.nc"), **options).to_markdown()
    assert (tmp_path / "t.md").read_text(encoding="utf-8") == expected
    assert "Quantiles of the population, by qtl, trt, z\n" in text


def test_search_cross_validates(data, capsys):
    flags = ["-G", "1,2", "--method", "cv", "--folds", "2", "--seed", "1", "--n-starts", "2"]
    printed = json.loads(
        run(capsys, "search", "data.csv", *MODEL[:8], *ALD, *flags, "--no-se", "--json")
    )
    search = lq.search_lqmix(
        "y ~ x + trt",
        data,
        group="id",
        time="t",
        random_tc="~z",
        G=[1, 2],
        method="cv",
        folds=2,
        seed=1,
        n_starts=2,
        se=False,
        errors="ald",
    )
    assert [row["cv"] for row in printed["table"]] == pytest.approx(search.table["cv"].tolist())
    effects = [row["estimate"] for row in printed["stability"]]
    assert effects == pytest.approx(search.stability()["estimate"].tolist())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--by", "trt"], "--by needs --curve"),
        (["--stars"], "--stars needs --table"),
        (["--show", "interval"], "--show needs --table"),
        (["--transform", "exp"], "--transform needs"),
        (["--bands"], "--bands compares quantiles"),
        (["--difference", "x", "0.9", "0.1"], "--difference compares quantiles"),
        (["--qtl", "0.1,0.9", "--difference", "x", "0.9", "low"], "two of the quantiles"),
    ],
)
def test_flag_that_cannot_work_is_refused_before_the_data_are_read(capsys, flags, message):
    assert main(["fit", "none.csv", "--formula", "y ~ x", *flags]) == 1
    assert message in capsys.readouterr().err


def test_a_reference_gives_centiles_and_forecasts_in_the_responses_own_units(capsys):
    data = cohort().eval("weight = exp(y / 5)")
    data.to_csv("cohort.csv", index=False)
    model = ["--formula", "log(weight) ~ s(when) + x + (1 | id)", "--time", "when", "--within"]
    model += ["--followed-until", "end", "--dropped", "fate", "--ended", "alive", "--kernels", "1"]
    run(capsys, "fit", "cohort.csv", *model, "--no-se", "--seed", "1", "--out", "fit.nc")
    fit = lq.load("fit.nc")
    assert fit.params["cause"].values.tolist() == ["dead", "moved"]
    for flags, expected in (
        (["centiles", "--given", "history"], fit.centiles(data, "history")["z"]),
        (["predict", "--scale", "response"], fit.predict(data, scale="response")),
    ):
        printed = pd.read_csv(io.StringIO(run(capsys, *flags, "fit.nc", "cohort.csv")))
        assert printed.iloc[:, -1].tolist() == pytest.approx(expected.tolist(), abs=1e-4)
