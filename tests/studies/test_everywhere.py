"""Each kind of study works with the bootstrap, prediction, plots, saving and other processes."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from lqmix_pm.estimation.two_stage.ascent import penalty_of
from tests.panels import gradient_and_differences
from tests.studies.cohort import MODELS, QUIET, cohort, options_of

DATA = cohort()
SETTINGS = QUIET | {"n_starts": 2, "se": True, "R": 4}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return lq.LQMix(data=DATA, qtl=0.75, **options_of(request.param))


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(**SETTINGS)


def test_the_gradient_matches_finite_differences(model, fit):
    problem, rng = model._prepared.problem, np.random.default_rng(0)
    like = problem.scaling.to_standard(model._prepared.read(fit.params, "params"))
    like = like.with_free(like.free() + 0.05 * rng.normal(size=len(like.free())))
    gradient, slopes = gradient_and_differences(problem, like)
    moves = penalty_of(like)[0].moves  # the upper half of a triangular root does not
    assert moves @ gradient == pytest.approx(moves @ slopes, rel=2e-3, abs=2e-3)


def test_the_likelihood_at_the_fit_is_the_one_reported(model, fit):
    assert model.loglik(fit.params) == pytest.approx(fit.loglik, abs=0.05)


def test_forecasts_hold_about_their_share_and_lie_in_their_intervals(fit):
    forecast = fit.predict(DATA).dropna()
    assert (DATA["y"][forecast.index] <= forecast).mean() == pytest.approx(0.75, abs=0.1)
    table = fit.predict_interval(DATA.head(12)).dropna()
    assert (table["lower"] < table["upper"]).all()


@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_fit_is_whole(fit, rows, tmp_path):
    fit.save(tmp_path / "fit.nc", rows=rows)
    new = DATA if rows else DATA.eval("id = id + 100").eval("school = school + 100")
    for copy in (lq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.coef_table(), fit.coef_table())
        assert str(copy.summary()) == str(fit.summary()) or not rows
        pd.testing.assert_series_equal(copy.predict(new), fit.predict(new), atol=1e-4)
        pd.testing.assert_frame_equal(
            copy.centiles(new, "history"), fit.centiles(new, "history"), atol=1e-2
        )


@pytest.mark.slow
def test_an_executor_gives_the_same_fit(model, fit):
    with ThreadPoolExecutor(1) as executor:
        again = model.fit(**SETTINGS, executor=executor)
    pd.testing.assert_frame_equal(again.coef_table(), fit.coef_table())


@pytest.mark.slow
def test_the_report_simulation_and_checks_run(fit, tmp_path):
    lq.plots.report(fit, tmp_path / "report.html")
    assert (
        "<img" in (tmp_path / "report.html").read_text()
        or "<svg" in (tmp_path / "report.html").read_text()
    )
    assert fit.simulate(seed=1)["y"].std() == pytest.approx(DATA["y"].std(), rel=0.3)
    assert "calibration" in fit.check().index
