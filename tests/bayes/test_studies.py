"""Lags, a third level, smooths, rates and hazards as PyMC models."""

import numpy as np
import pytest

import lqmix_pm as lq
from tests.bayes.models import TINY
from tests.studies.cohort import cohort, options_of


@pytest.mark.parametrize("name", ["lag", "third level", "smooth", "hazard with rates"])
@pytest.mark.slow
def test_draws_have_the_likelihood_of_a_fit_and_are_read_and_saved(name, tmp_path):
    data = cohort(36)
    # Under one kernel the nodes are exact, also at these few draws far from the maximum.
    model = lq.LQMix(data=data, **options_of(name) | {"kernels": 1})
    idata = model.sample(**TINY)
    posterior = model.posterior(idata)
    assert not [note for note in posterior.warnings if "failed" in note]
    if name == "third level":
        assert len(posterior.cluster_effects()) == idata.posterior.sizes["cluster"] == 6
    else:
        draw = posterior.draws.isel(chain=0, draw=3)[list(posterior.params)]
        total = float(idata.log_likelihood["y"][0, 3].sum())
        assert total == pytest.approx(model.loglik(draw), abs=0.05)
    posterior.save(tmp_path / "posterior.nc")
    assert str(lq.load(tmp_path / "posterior.nc").summary()) == str(posterior.summary())
    assert np.isfinite(posterior.predict(data.query("id == 0")).iloc[1:]).all()


@pytest.mark.worked_nuts
def test_the_posterior_of_clusters_and_a_smooth_lies_around_the_fit():
    data = cohort(72)
    model = lq.LQMix("y ~ s(when) + x + (1 | school/id)", data, time="t", kernels=1, serial=False)
    fit = model.fit(se=False, seed=1, progressbar=False)
    posterior = model.posterior(
        model.sample(chains=1, tune=200, draws=200, seed=1, progressbar=False)
    )
    for read in (lambda each: each.cluster_effects(), lambda each: each.curve("when", at=[1, 4])):
        found = read(posterior)
        assert (abs(found["estimate"] - read(fit)["estimate"]) < found["se"]).all()
