"""A posterior's readers, on draws that need no sampler."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm import plots
from lqmix_pm.stack import groups_of, inference_data
from tests.panels import KEYS, QUICK, model, panel
from tests.results.archive import as_draws

PRIOR_SD = 0.02


@pytest.fixture(scope="module")
def drawn():
    each = model()
    fit = each.fit(**QUICK | {"se": True, "R": 160})
    return each, fit, as_draws(fit)


def test_every_reader_of_estimates_is_there(drawn):
    each, fit, idata = drawn
    of_a_maximum = {"aic", "bic", "icl", "loglik", "npar", "converged", "starts", "trace", "seed"}
    of_a_maximum |= {"bootstrap", "replicates", "n_replicates", "n_at_best", "n_failed", "entropy"}
    of_a_maximum |= {"forecast_params"}  # a second maximum
    lacking = set(dir(fit)) - set(dir(each.posterior(idata))) - of_a_maximum
    assert not {name for name in lacking if not name.startswith("_")}


def test_tables_are_means_and_tails_of_the_draws(drawn):
    each, _, idata = drawn
    posterior, beta = each.posterior(idata), idata.posterior["beta"].values.reshape(-1, 2)
    row = posterior.coef_table().loc["beta[trt]"]
    assert row["estimate"] == pytest.approx(beta[:, 1].mean())
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        np.quantile(beta[:, 1], [0.025, 0.975], method="weibull")
    )
    total = beta @ [2, 1]
    assert posterior.lincom("2*x + trt")["upper"].item() == pytest.approx(
        np.quantile(total, 0.975, method="weibull")
    )
    assert posterior.probability_positive("2*x + trt").item() == np.mean(total > 0)
    contrast = posterior.contrast_draws("trt", (0, 1))
    assert contrast.values.ravel() == pytest.approx(beta[:, 1], abs=1e-4)
    assert posterior.predict_draws().mean("draw").values == pytest.approx(posterior.predict())
    text = str(posterior.summary()).lower()
    assert "hat" in text
    assert "adjusted" in text


def test_draws_are_matched_by_label(drawn):
    each, _, idata = drawn
    swapped = model(formula="y ~ trt + x").posterior(idata)
    pd.testing.assert_series_equal(swapped.predict(), each.posterior(idata).predict())
    with pytest.raises(ValueError, match="trt"):
        model(formula="y ~ x + t").posterior(idata)
    with pytest.raises(ValueError, match="which this model lacks"):
        model("TC").posterior(idata)


def test_a_saved_posterior_reads_as_before(drawn, tmp_path):
    each, _, idata = drawn
    posterior = each.posterior(idata)
    posterior.save(tmp_path / "posterior.nc")
    loaded = lq.load(tmp_path / "posterior.nc")
    assert str(loaded.summary()) == str(posterior.summary())
    pd.testing.assert_series_equal(loaded.predict(), posterior.predict())
    assert str(lq.PaperTable(loaded)) == str(lq.PaperTable(posterior))
    assert loaded.simulate(seed=1).equals(posterior.simulate(seed=1))
    assert len(loaded.check()) == len(posterior.check())
    plots.report(loaded, tmp_path / "report.html")
    assert "<img" in (tmp_path / "report.html").read_text()


def test_predictive_checks_follow_the_units_only_if_fitted(drawn):
    each, _, idata = drawn
    posterior, y = each.posterior(idata), panel()["y"].to_numpy()
    closeness = {}
    for units in ("new", "fitted"):
        again = posterior.posterior_predictive(units, seed=1).posterior_predictive["y"]
        closeness[units] = np.corrcoef(again.mean(("chain", "draw")), y)[0, 1]
    assert closeness["fitted"] > closeness["new"] + 0.1
    places = posterior.loo_pit(seed=1)
    assert np.quantile(places, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.06)


def test_predictions_take_an_offset_for_new_rows(drawn):
    each, _, idata = drawn
    data, draws = panel(), groups_of(idata)["posterior"]
    shifts = xr.DataArray(np.zeros((2, 80, len(data))), dims=("chain", "draw", "row"))
    posterior = each.posterior(inference_data({"posterior": draws.assign(offset=shifts)}, {}))
    rows = data.head(3).drop(columns="y").assign(id=-1)
    with pytest.raises(ValueError, match="offset="):
        posterior.predict(rows)
    plain = each.posterior(idata).predict(rows).to_numpy()
    moved = posterior.predict(rows, offset=[1.0, 2.0, 3.0]).to_numpy()
    assert moved - plain == pytest.approx([1, 2, 3], abs=1e-6)


def metropolis(data, times, rng):
    """Return 600 independent draws of a median regression's intercept, slope and log scale."""

    def log_density(point):
        gap = data["y"].to_numpy() - point[:, :1] - point[:, 1:2] * data["x"].to_numpy()
        loss = np.abs(gap).sum(axis=1) / 2 / np.exp(point[:, 2])
        return -times * (len(data) * point[:, 2] + loss) - (point[:, 1] / PRIOR_SD) ** 2 / 2

    point = np.tile([0.0, 0.06, -0.7], (600, 1))
    height = log_density(point)
    for _ in range(60):
        step = point + 1.3 * rng.normal(size=point.shape) / np.sqrt(times * len(data))
        better = (new := log_density(step)) - height > np.log(rng.random(len(point)))
        point[better], height[better] = step[better], new[better]
    return point


@pytest.fixture(scope="module")
def repeated_rows():
    """Each row stands four times, so the right posterior is that of the rows taken once."""
    samples = []
    for rng in map(np.random.default_rng, range(3)):
        once = pd.DataFrame({"id": range(3000), "x": rng.normal(size=3000)})
        once["y"] = 0.1 * once["x"] + rng.laplace(size=3000)
        repeated = once.merge(pd.DataFrame({"t": range(4)}), how="cross")
        right, wrong = (metropolis(once, times, rng).reshape(2, -1, 3) for times in (1, 4))
        samples.append((lq.LQMix("y ~ x", repeated, **KEYS), right[..., 1], wrong))
    return samples


@pytest.mark.slow
def test_adjusted_draws_are_the_prior_times_the_adjusted_likelihood(repeated_rows):
    """A sandwich is itself an estimate, so it is judged over several samples."""
    errors, spreads = [], []
    for each, right, wrong in repeated_rows:
        groups = {
            "posterior": xr.Dataset(
                {
                    "beta": (("chain", "draw", "fixed_term"), wrong[..., :2]),
                    "sigma": (("chain", "draw"), np.exp(wrong[..., 2])),
                }
            )
        }
        adjusted = each.posterior(inference_data(groups, {})).adjusted()
        slope = adjusted.posterior["beta"].values[..., 1]
        assert abs(wrong[..., 1].mean() - right.mean()) > right.std()
        assert slope.std() < PRIOR_SD
        errors.append(abs(slope.mean() - right.mean()) / right.std())
        spreads.append(slope.std() / right.std())
    assert np.mean(errors) < 0.6
    assert spreads == pytest.approx([1] * 3, rel=0.25)
    assert each.posterior(adjusted).adjusted().posterior["beta"].equals(adjusted.posterior["beta"])


def test_adjusted_draws_keep_their_labels_in_order(drawn):
    each, _, idata = drawn
    draws = each.posterior(idata).adjusted().posterior
    for name in ("zeta", "alpha"):
        assert (np.diff(draws[name].values[..., 0], axis=-1) >= 0).all()


def test_a_flexible_posterior_gives_a_papers_numbers_after_loading(tmp_path):
    each = model("TV", errors="flexible", kernels=2, qtl=[0.25, 0.75])
    fits = each.fit(**QUICK | {"se": True, "R": 12})
    each.posterior(as_draws(fits[0.25])).save(tmp_path / "posterior.nc")
    posterior = lq.load(tmp_path / "posterior.nc")
    trt = posterior.idata.posterior["beta"].values.reshape(12, 2, 2)[..., 1]
    found = posterior.difference("trt", 0.75, 0.25).iloc[0]
    assert found["estimate"] == pytest.approx(np.diff(trt).mean())
    assert found["upper"] == pytest.approx(np.quantile(np.diff(trt), 0.975, method="weibull"))
    assert posterior.bands("trt")["estimate"].tolist() == pytest.approx(trt.mean(axis=0))
    curve = posterior.curve("trt")
    for qtl, rows in curve.groupby("qtl"):
        contrast = posterior[qtl].contrast("trt", (0, 1))["estimate"].item()
        assert np.diff(rows["estimate"]).item() == pytest.approx(contrast, abs=1e-6)
    assert "qtl=0.75" in str(lq.PaperTable(posterior, keep=["trt"]))
    for result in (posterior, fits):
        assert set(result.check().reset_index()["qtl"]) == {0.25, 0.75}
    plots.report(posterior, tmp_path / "report.html", curve="x", by="trt")
    assert "<img" in (tmp_path / "report.html").read_text()


def test_replicated_responses_stand_in_the_tables_order(drawn):
    data = panel().sample(frac=1, random_state=0)
    again = model(data=data).posterior(drawn[2]).posterior_predictive("fitted", seed=1)
    assert again.observed_data["y"].values == pytest.approx(data["y"].to_numpy())
    mean = again.posterior_predictive["y"].mean(("chain", "draw"))
    assert np.corrcoef(mean, data["y"])[0, 1] > 0.7


def test_arviz_shows_the_effects_without_the_kernels_and_readers_lose_nothing():
    each = model("TC", errors="flexible", effects="discrete", kernels=3)
    fit = each.fit(**QUICK | {"se": True, "R": 8, "n_starts": 2})
    posterior = each.posterior(as_draws(fit))
    for idata in (fit.idata, posterior.idata):
        rows = az.summary(idata, kind="stats").index
        assert rows[0] == "beta[x]"
        assert len(rows) <= 40  # the most panels that ArviZ will draw
        assert not rows.str.startswith("kernel_").any()
    assert each.posterior(posterior.idata).draws.equals(posterior.draws)


def test_models_fits_and_posteriors_show_as_html_that_keeps_text_as_text(drawn):
    each = lq.LQMix("y ~ I(x < 0)", panel(), **KEYS)
    assert "I(x &lt; 0)" in each._repr_html_()
    for result in (drawn[1], drawn[0].posterior(drawn[2])):
        assert "<table" in result._repr_html_()


def test_prior_sensitivity_singles_out_the_parameter_that_its_prior_holds(drawn):
    each, _, idata = drawn
    draws = groups_of(idata)["posterior"]
    trt = draws["beta"].sel(fixed_term="trt", drop=True)
    groups = {"posterior": draws, "log_prior": xr.Dataset({"beta": -((trt / trt.std()) ** 2) / 2})}
    groups["log_likelihood"] = xr.Dataset(
        {"y": -((draws["sigma"] / draws["sigma"].std()) ** 2) / 2}
    )
    table = each.posterior(inference_data(groups, {})).prior_sensitivity()
    assert table.idxmax().to_dict() == {"prior": "beta[trt]", "likelihood": "sigma"}
    assert "zeta[2, z]" in table.index
