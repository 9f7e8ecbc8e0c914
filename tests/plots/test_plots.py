import os
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, model

NASTY = "<img src=x onerror=document.write('run')> $\\oops{$"


@pytest.mark.parametrize(
    "name", ["components", "transitions", "trajectories", "states", "starts", "calibration"]
)
@pytest.mark.parametrize("count", [1, 2, 6])
def test_plot_draws_on_the_axes_given(data, name, count):
    fit = model(data=data, G=count, m=count).fit(**QUICK | {"n_starts": 2})
    _, ax = plt.subplots()
    assert getattr(lq.plots, name)(fit, ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1


def test_plots_show_the_fits_numbers_in_one_colour_for_each_class(fit):
    bars = lq.plots.components(fit).patches
    assert [bar.get_height() for bar in bars] == pytest.approx(fit.params["pi"].values)
    lines, _ = lq.plots.trajectories(fit).get_legend_handles_labels()
    assert [to_hex(line.get_color()) for line in lines] == [
        to_hex(bar.get_facecolor()) for bar in bars for _ in range(fit.m)
    ]

    diagram, image = lq.plots.transitions(fit), lq.plots.states(fit).images[0]
    assert f"{float(fit.params['gamma'][0, 1]):.2f}" in [text.get_text() for text in diagram.texts]
    assert (image.get_array() == 2).sum() == (fit.viterbi()["state"] == 2).sum()
    assert to_hex(diagram.patches[0].get_edgecolor()) == to_hex(image.cmap(0))


def test_calibration_plots_the_share_below_the_prediction(data, fit):
    share = lq.plots.calibration(fit, bins=1).lines[-1].get_ydata()
    assert np.asarray(share) == pytest.approx([(data["y"] < fit.predict()).mean()])


def test_criterion_coefficients_and_probabilities_plot_their_tables(data):
    search = lq.search_lqmix(
        "y ~ x", data, **KEYS, random_tc="~z", G=[1, 2, 3], errors="ald", **QUICK
    )
    assert list(lq.plots.criterion(search).lines[0].get_ydata()) == search.table["bic"].tolist()
    fits = lq.lqr("y ~ x + z", data, qtl=[0.2, 0.5, 0.8], R=10, seed=1)
    assert (
        list(lq.plots.coefficients(fits)[2].lines[0].get_ydata())
        == fits.params["beta"].values[:, 2].tolist()
    )
    fit, at = model(data=data, transition="~x").fit(**QUICK), {"x": np.linspace(-1, 1, 9)}
    wanted = fit.probabilities_at(at).query("state == 2 and next_state == 1")["probability"]
    assert list(lq.plots.probabilities(fit, at)[1].lines[0].get_ydata()) == wanted.tolist()


def test_report_keeps_names_as_text_in_a_browser(data, browser, tmp_path):
    data = data.assign(arm=np.array(["0", NASTY])[data["trt"]] + "a")
    fits = lq.lqr("y ~ arm", data, qtl=[0.3, 0.6], R=5, seed=1)
    lq.plots.report(fits, tmp_path / "report.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = subprocess.run(
        [browser, *flags, (tmp_path / "report.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert "&lt;img src=x onerror" in page
    assert page.count("<img") == page.count('src="data:image/png') == 3


def test_long_names_break_between_their_words(data):
    name = "household_disposable_income_after_housing_costs"
    fits = lq.lqr(f"y ~ {name}", data.rename(columns={"x": name}), qtl=[0.3, 0.6], se=False)
    lines = lq.plots.coefficients(fits, name).get_title().split("\n")
    assert lines == ["household_disposable_income_after_", "housing_costs"]
