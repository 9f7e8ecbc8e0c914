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
from tests.studies.cohort import cohort

BOOTSTRAP = QUICK | {"se": True, "R": 12}
FEW = QUICK | {"n_starts": 2}


@pytest.fixture(scope="module")
def fits(data):
    return lq.lqr("y ~ x + z", data, qtl=[0.2, 0.5, 0.8], R=10, seed=1)


@pytest.fixture(scope="module")
def search(data):
    layers = {"random_tc": "~z", "random_tv": "~1", "G": [1, 2, 3], "m": [1, 2]}
    return lq.search_lqmix("y ~ x", data, **KEYS, **layers, errors="ald", **QUICK)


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


def thin_lines(ax):
    return [each.get_segments() for each in ax.collections if isinstance(each, LineCollection)]


def test_trajectories_shows_each_units_series_and_each_classes_quantile(data, fit):
    ax, params = lq.plots.trajectories(fit, at={"x": 0.5, "trt": 1, "z": 2}), fit.params
    component = data["id"].map(fit.components().set_index("id")["component"])
    assert ax.get_title() == "At x = 0.5, trt = 1, z = 2"
    for number, lines in zip((1, 2), thin_lines(ax), strict=True):
        rows = data[component == number].sort_values("t")
        series = [own[["t", "y"]].to_numpy().tolist() for _, own in rows.groupby("id")]
        assert sorted(line.tolist() for line in lines) == sorted(series)
        shared = params["beta"].values @ [0.5, 1] + 2 * params["zeta"].values[number - 1, 0]
        for state, alpha in enumerate(params["alpha"].values[:, 0], 1):
            thick = named(ax)[f"{number} ({rows['id'].nunique()} units), state {state}"]
            assert np.asarray(thick.get_ydata()) == pytest.approx(shared + alpha)


def test_trajectories_shows_irregular_visits_at_their_times_also_after_loading(data, tmp_path):
    rows = data.assign(t=data["t"] ** 2 + np.random.default_rng(0).random(len(data)))
    fit = model("TC", rows, "y ~ I(t**2) + unit_mean(t)", random_tc="~1").fit(**FEW)
    fit.save(tmp_path / "fit.nc")
    square, between = fit.params["beta"].values
    for ax in map(lq.plots.trajectories, (fit, lq.load(tmp_path / "fit.nc"))):
        points = np.vstack([line for lines in thin_lines(ax) for line in lines])
        assert_close(sorted(points.tolist()), rows.sort_values("t")[["t", "y"]])
        for line, zeta in zip(named(ax).values(), fit.params["zeta"].values[:, 0], strict=True):
            t, y = line.get_data()
            assert_close(t, np.linspace(rows["t"].min(), rows["t"].max(), len(t)))
            assert_close(y, zeta + square * t**2 + between * t.mean())


MONTHS = pd.PeriodIndex(["2020-01", "2020-02", "2020-04", "2020-08", "2021-04"], freq="M")
DAYS = np.array([18262, 18293, 18353, 18475, 18718])  # of their first days, since 1970


@pytest.mark.parametrize(
    "times",
    [MONTHS, MONTHS.to_timestamp(), MONTHS.strftime("%Y-%m-01"), pd.to_timedelta(DAYS, "D")],
    ids=["periods", "dates", "text", "durations"],
)
def test_trajectories_shows_dates_and_durations_as_far_apart_as_they_are(data, times):
    fit = model("TC", data.assign(t=times[data["t"]])).fit(**FEW)
    lines = [line for each in thin_lines(lq.plots.trajectories(fit)) for line in each]
    assert_close(np.unique(np.vstack(lines)[:, 0]), DAYS)


def test_trajectories_shows_a_mark_on_each_censored_response(data):
    rows = data.assign(y=data["y"].clip(lower=-4))
    fit = model("HOM", rows, "y ~ x", censored=(-4, None), sigma="~1", kernels=1).fit(**FEW)
    ax = lq.plots.trajectories(fit)
    assert list(named(ax)) == ["All units", "Censored below"]
    wanted = rows.query("y == -4")[["t", "y"]].to_numpy()
    assert_close(sorted(ax.collections[2].get_offsets().tolist()), sorted(wanted.tolist()))


def test_forecast_shows_a_units_history_inside_its_fan(data):
    fits = lq.lqmix(
        "y ~ x", data, **KEYS, random_tv="~1", m=2, qtl=[0.1, 0.5, 0.9], errors="ald", **FEW
    )
    past, future = data[data["id"] == 0], pd.DataFrame({"t": [5, 6], "x": [1.0, -1.0]})
    rows = pd.concat([past, future.assign(id=0)])
    low, middle, high = fits.predict(rows, rearrange=True).to_numpy().T
    drawn = named(lq.plots.forecast(fits, 0, future))
    assert_close(drawn["Seen"].get_xydata(), past[["t", "y"]])
    assert_close(drawn["0.5"].get_xydata(), np.c_[rows["t"], middle])
    assert_close(band(drawn["0.1 to 0.9"]), np.c_[rows["t"], low, high])
    with pytest.raises(ValueError, match="no unit 999"):
        lq.plots.forecast(fits, 999)


def test_curves_shows_each_groups_quantiles_and_bands_over_its_responses(data):
    fits = lq.lqr("y ~ x * trt", data, qtl=[0.2, 0.8], R=10, seed=1)
    table = fits.curve("x", "trt", [-1, 0, 2], level=0.8)
    for trt, ax in enumerate(lq.plots.curves(fits, "x", "trt", [-1, 0, 2], level=0.8)):
        *shades, points = ax.collections
        assert ax.get_title() == f"trt = {trt}"
        own = data.loc[data["trt"] == trt, ["x", "y"]].sort_values("x")
        assert_close(sorted(points.get_offsets().tolist()), own)
        for q, line, shade in zip(fits, ax.lines, shades, strict=True):
            rows = table[(table["trt"] == trt) & (table["qtl"] == q)]
            assert_close(line.get_xydata(), rows[["x", "estimate"]])
            assert_close(band(shade), rows[["x", "lower", "upper"]])


def test_curves_shows_a_factors_levels_in_their_own_order(data):
    rows = data.assign(arm=np.where(data["trt"] == data["trt"].iloc[0], "b", "a"))
    ax = lq.plots.curves(lq.lqr("y ~ arm", rows, se=False), "arm")
    assert [text.get_text() for text in ax.get_xticklabels()] == ["a", "b"]


def test_stability_shows_each_cells_effect_and_the_choices_interval(data):
    search = lq.search_lqmix(
        "y ~ x", data, **KEYS, random_tc="~z", G=[1, 2], errors="ald", **BOOTSTRAP
    )
    ax = lq.plots.stability(search, "z")
    effects = [float(fit.average().at["z", "estimate"]) for fit in search.fits.values()]
    assert_close(named(ax)["m = 1"].get_xydata(), np.c_[[1, 2], effects])
    assert_close(named(ax)["Chosen"].get_offsets(), [(search.best.G, effects[search.best.G - 1])])
    drawn = ax.patches[0].get_window_extent().transformed(ax.transData.inverted()).intervaly
    assert_close(drawn, search.best.average().loc["z", ["lower", "upper"]])


def test_unit_effects_shows_each_units_interval_in_order_of_size(data):
    normal = {"random_tc": "~1", "effects": "normal", "sigma": "~1", "kernels": 1}
    fit = model("HOM", data, "y ~ x", **normal).fit(**FEW)
    ax, table = lq.plots.unit_effects(fit, level=0.8), fit.unit_effects(0.8).sort_values("estimate")
    rank = np.arange(1, len(table) + 1)
    assert_close(ax.lines[0].get_xydata(), np.c_[rank, table["estimate"]])
    assert_close(bars(ax.collections[0]), np.c_[rank, table[["lower", "upper"]]])


def test_retention_shows_the_share_of_each_component_that_reaches_each_visit(data):
    fit = model("TC", data, dropout="~1").fit(**FEW)
    drawn, share = named(lq.plots.retention(fit)), fit.component_probabilities()
    reached = data.groupby("id").size().loc[share.index].to_numpy()[:, None] > np.arange(5)
    assert_close(drawn["All units"].get_xydata(), np.c_[1:6, reached.mean(axis=0)])
    for number, weight in enumerate(share.to_numpy().T, 1):
        assert_close(drawn[f"Component {number}"].get_ydata(), weight @ reached / weight.sum())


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
        estimate = fits.params["beta"].sel(fixed_term=term)
        bounds = fits.conf_int(0.8)["beta"].sel(fixed_term=term)
        assert ax.get_title() == term
        assert_close(ax.lines[0].get_xydata(), np.c_[levels, estimate])
        assert_close(band(ax.collections[0]), np.c_[levels, bounds])


def test_coefficients_shows_several_models_with_simultaneous_bands(data, fits):
    models = {"Short": lq.lqr("y ~ x", data, qtl=[0.3, 0.6], R=10, seed=1), "Long": fits}
    ax = lq.plots.coefficients(models, "x", simultaneous=True)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(models)
    for place, each in enumerate(models.values()):
        table = each.bands("x")
        assert_close(ax.lines[place].get_xydata(), table[["qtl", "estimate"]])
        assert_close(band(ax.collections[place]), table[["qtl", "lower", "upper"]])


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
    plots = [("criterion", search), ("stability", search, "x"), ("stability", search, "z")]
    plots += [(name, best) for name in names]
    for (name, *arguments), text in zip(plots, re.findall('base64,(.*?)"', page), strict=True):
        shown = plt.imread(io.BytesIO(base64.b64decode(text)))
        figure, image = Figure((6.4, 4.4), layout="constrained"), io.BytesIO()
        getattr(lq.plots, name)(*arguments, ax=figure.add_subplot())
        figure.savefig(image, format="png", dpi=shown.shape[1] / 6.4)
        assert np.array_equal(shown, plt.imread(io.BytesIO(image.getvalue()))), name


def test_errors_draws_the_fitted_ald(fit):
    grid, density = lq.plots.errors(fit, log=True).lines[0].get_data()
    assert density == pytest.approx(lq.ald.pdf(grid, 0, float(fit.params["sigma"]), fit.qtl))


def test_cluster_effects_draws_them_in_order():
    fit = lq.lqmix("y ~ x + (1 | school/id)", cohort(), time="t", kernels=1, **FEW)
    expected = fit.cluster_effects().sort_values("estimate")
    ax = lq.plots.cluster_effects(fit)
    assert_close(ax.lines[0].get_ydata(), expected["estimate"])
    assert_close(np.array(bars(ax.collections[0]))[:, 1:], expected[["lower", "upper"]])


def test_smooths_draws_the_fitted_curve_but_for_its_level():
    fit = lq.lqmix("y ~ s(when) + x + (1 | id)", cohort(), kernels=1, **FEW)
    when, drawn = lq.plots.smooths(fit).lines[0].get_data()
    expected = fit.predict({"when": when, "x": 0 * when}, kind="average")
    assert_close(np.diff(drawn), np.diff(expected))


def test_every_plot_has_its_numbers_checked():
    for plot in lq.plots.__all__:
        assert any(name.startswith(f"test_{plot}_") for name in globals()), plot
