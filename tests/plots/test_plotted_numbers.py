"""What each plot draws, against numbers worked out from the public interface."""

import base64
import io
import re
from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from scipy.special import softmax
from scipy.stats import norm

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, model

BOOTSTRAP = QUICK | {"se": True, "R": 12}


@pytest.fixture(scope="module")
def fits(data):
    return lq.lqr("y ~ x + z", data, qtl=[0.2, 0.5, 0.8], R=10, seed=1)


@pytest.fixture(scope="module")
def search(data):
    layers = {"random_tc": "~z", "random_tv": "~1", "G": [1, 2, 3], "m": [1, 2]}
    return lq.search_lqmix("y ~ x", data, **KEYS, **layers, **QUICK)


@pytest.fixture(scope="module")
def latent(data):
    return model(data=data, membership="~trt", transition="~x").fit(**BOOTSTRAP)


def assert_close(drawn, expected):
    drawn, expected = np.asarray(drawn, float), np.asarray(expected, float)
    assert drawn.shape == expected.shape
    np.testing.assert_allclose(drawn, expected, rtol=1e-9, atol=1e-9)


def named(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def band(collection):
    """Return the rows (x, lower, upper) of a filled band."""
    corners = pd.DataFrame(collection.get_paths()[0].vertices)
    return corners.groupby(0)[1].agg(["min", "max"]).reset_index()


def bars(collection):
    """Return the rows (x, lower, upper) of vertical lines."""
    return [(x, lower, upper) for (x, lower), (_, upper) in collection.get_segments()]


def test_components_shows_each_probability_with_its_interval(fit):
    ax, pi = lq.plots.components(fit), fit.params["pi"].values
    table = fit.coef_table().loc[["pi[1]", "pi[2]"]]
    assert_close([(bar.get_center()[0], bar.get_height()) for bar in ax.patches], np.c_[[1, 2], pi])
    assert_close(bars(ax.collections[0]), np.c_[[1, 2], table[["lower", "upper"]]])
    assert [text.get_text() for text in ax.texts] == [f"{value:.2f}" for value in pi]


def test_trajectories_shows_each_units_series_and_its_components_mean(data, fit):
    ax = lq.plots.trajectories(fit)
    component = data["id"].map(fit.components().set_index("id")["component"])
    thin = [each for each in ax.collections if isinstance(each, LineCollection)]
    for number, lines in zip((1, 2), thin, strict=True):
        rows = data.assign(fitted=fit.fitted())[component == number].sort_values("t")
        thick = named(ax)[f"{number} ({rows['id'].nunique()} units)"]
        assert_close(thick.get_xydata(), rows.groupby("t")["fitted"].mean().reset_index())
        series = [own[["t", "y"]].to_numpy().tolist() for _, own in rows.groupby("id")]
        assert sorted(line.tolist() for line in lines.get_segments()) == sorted(series)


def test_states_shows_each_units_path_beside_its_name_with_gaps_blank(data):
    rows = data[data["id"].isin(data["id"].unique()[:18])]
    rows = rows[(rows["t"] != 2) | (rows["id"] % 3 > 0)].sample(frac=1, random_state=0)
    fit = model("TV", rows.assign(t=2000 + rows["t"])).fit(**QUICK)
    paths, ax = fit.viterbi().pivot(index="id", columns="t", values="state"), lq.plots.states(fit)
    units = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert sorted(units) == paths.index.tolist()
    assert_close(ax.images[0].get_array().filled(np.nan), paths.loc[units])
    times = ax.xaxis.get_major_formatter().format_ticks(range(paths.shape[1]))
    assert times == [str(time) for time in paths.columns]


@pytest.mark.parametrize("count", [6, 3])
def test_transitions_shows_each_move_on_its_own_arrow(data, count):
    fit = model("TV", data, m=3).fit(**QUICK)
    gamma, delta = fit.params["gamma"].values, fit.params["delta"].values
    moves = sorted(permutations(range(3), 2), key=gamma.__getitem__)[-count:]
    ax = lq.plots.transitions(fit, smallest=gamma[moves[0]])
    centres = np.array([patch.center for patch in ax.patches if isinstance(patch, Circle)])

    def state_at(point):
        return int(np.linalg.norm(centres - point, axis=1).argmin())

    arrows = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    labels = [text for text in ax.texts if text.get_bbox_patch()]
    drawn = {}
    for arrow, label in zip(arrows, labels, strict=True):
        corners = arrow.get_path().vertices  # the tail first, and the head last
        drawn[state_at(corners[0]), state_at(corners[-2])] = label.get_text()
    assert drawn == {move: f"{gamma[move]:.2f}" for move in moves}
    notes = {state_at(t.get_position()): t.get_text() for t in ax.texts if "stays" in t.get_text()}
    assert notes == {s: f"stays {gamma[s, s]:.2f}\nstarts {delta[s]:.2f}" for s in range(3)}


def test_starts_shows_how_far_below_the_best_each_ended(data):
    fit = model(data=data, G=3, m=3).fit(**QUICK)
    ax, gaps = lq.plots.starts(fit), np.sort(fit.loglik - fit.starts["loglik"])
    points = np.c_[np.arange(1, len(gaps) + 1), gaps]
    assert 0 < fit.n_at_best < len(gaps)
    assert_close(named(ax)["Reached the best"].get_offsets(), points[: fit.n_at_best])
    assert_close(named(ax)["Stopped lower"].get_offsets(), points[fit.n_at_best :])
    assert ax.get_title() == f"{fit.n_at_best} of {len(gaps)} starts reached {fit.loglik:.2f}"


def test_calibration_shows_the_share_below_in_each_bin_with_a_binomial_band(data):
    rows = data.head(240)
    fits = lq.lqr("y ~ x + z", rows, qtl=[0.2, 0.7], se=False)
    ax = lq.plots.calibration(fits, bins=4)
    for (q, fit), (label, line), shade in zip(
        fits.items(), named(ax).items(), ax.collections, strict=True
    ):
        order = np.argsort(fit.predict().to_numpy()).reshape(4, 60)
        predicted, y = fit.predict().to_numpy()[order], rows["y"].to_numpy()[order]
        below = np.where(np.abs(y - predicted) < 1e-9, 0.5, y < predicted)
        x, reach = np.median(predicted, axis=1), norm.ppf(0.975) * np.sqrt(q * (1 - q) / 60)
        assert_close(line.get_xydata(), np.c_[x, below.mean(axis=1)])
        assert_close(band(shade), [(each, q - reach, q + reach) for each in x])
        assert label == f"{q} (overall {below.mean():.3f})"


@pytest.mark.parametrize(("method", "column"), [(None, "bic"), ("aic", "aic"), ("lk", "loglik")])
def test_criterion_shows_a_line_for_each_m_and_rings_the_choice(search, method, column):
    drawn, best = named(lq.plots.criterion(search, method)), search.best
    assert list(drawn) == ["m = 1", "m = 2", "Chosen"]
    for m, rows in search.table.groupby("m"):
        assert_close(drawn[f"m = {m}"].get_xydata(), rows.sort_values("G")[["G", column]])
    assert_close(drawn["Chosen"].get_offsets(), [(best.G, getattr(best, column))])


def test_coefficients_shows_each_terms_estimates_and_band_at_the_level_asked(fits):
    terms, levels = ["z", "x"], list(fits)
    for term, ax in zip(terms, lq.plots.coefficients(fits, terms, level=0.8), strict=True):
        estimate, se = np.array(
            [
                [each["beta"].sel(fixed_term=term) for each in (f.params, f.se)]
                for f in fits.values()
            ]
        ).T
        reach = norm.ppf(0.9) * se
        assert ax.get_title() == term
        assert_close(ax.lines[0].get_xydata(), np.c_[levels, estimate])
        assert_close(band(ax.collections[0]), np.c_[levels, estimate - reach, estimate + reach])


def test_probabilities_shows_a_curve_for_each_move(latent):
    x = np.array([0.5, -1, 2, 0, 1, -2, 1.5])
    axes, x = lq.plots.probabilities(latent, {"x": x}, "transition", level=0.8), np.sort(x)
    expected = softmax(latent.params["transition"].values @ [np.ones(7), x], axis=1)
    table = latent.probabilities_at({"x": x}, "transition", 0.8)
    for state, target in np.ndindex(2, 2):
        ax, rows = axes[state], table.query(f"state == {state + 1} and next_state == {target + 1}")
        assert ax.get_title() == f"From state {state + 1}"
        assert_close(named(ax)[str(target + 1)].get_xydata(), np.c_[x, expected[state, target]])
        assert_close(band(ax.collections[target]), rows[["x", "lower", "upper"]])


def test_probabilities_shows_points_above_the_values_of_a_discrete_covariate(latent):
    ax = lq.plots.probabilities(latent, {"trt": [1, 0]}, "membership")
    expected = softmax(latent.params["membership"].values @ [[1, 1], [1, 0]], axis=0)
    table = latent.probabilities_at({"trt": [1, 0]}, "membership")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "0"]
    for place, (number, rows) in enumerate(table.groupby("component")):
        x, y = named(ax)[str(number)].get_data()
        assert_close(np.c_[np.round(x), y], np.c_[ax.get_xticks(), expected[place]])
        assert_close(bars(ax.collections[place]), np.c_[x, rows[["lower", "upper"]]])


def test_report_holds_the_summary_and_the_very_plots_of_the_chosen_fit(search, tmp_path):
    lq.plots.report(search, tmp_path / "report.html")
    page, best = (tmp_path / "report.html").read_text(encoding="utf-8"), search.best
    assert best.summary()._repr_html_() in page
    names = ["components", "transitions", "trajectories", "states", "starts", "calibration"]
    plots = [("criterion", search), *((name, best) for name in names)]
    for (name, result), text in zip(plots, re.findall('base64,(.*?)"', page), strict=True):
        shown = plt.imread(io.BytesIO(base64.b64decode(text)))
        figure, image = Figure((6.4, 4.4), layout="constrained"), io.BytesIO()
        getattr(lq.plots, name)(result, ax=figure.add_subplot())
        figure.savefig(image, format="png", dpi=shown.shape[1] / 6.4)
        assert np.array_equal(shown, plt.imread(io.BytesIO(image.getvalue()))), name


def test_errors_draws_the_fitted_ald(fit):
    grid, density = lq.plots.errors(fit, log=True).lines[0].get_data()
    assert density == pytest.approx(lq.ald.pdf(grid, 0, float(fit.params["sigma"]), fit.qtl))


def test_every_plot_has_its_numbers_checked():
    tested = {name.split("_")[1] for name in globals() if name.startswith("test_")}
    assert set(lq.plots.__all__) <= tested
