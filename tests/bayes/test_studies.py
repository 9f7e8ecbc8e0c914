"""Lags, a third level, smooths, rates and hazards as PyMC models."""

import numpy as np
import pytest

import lqmix_pm as lq
from tests.bayes.models import TINY
from tests.studies.cohort import cohort, options_of


@pytest.mark.parametrize("name", ["lag", "third level", "smooth", "hazard with rates"])
@pytest.mark.slow
def test_draws_lie_around_the_fit_and_are_read_and_saved(name, tmp_path):
    data = cohort(36)
    model = lq.LQMix(data=data, **options_of(name))
    idata = model.sample(**TINY)
    posterior = model.posterior(idata)
    assert not [note for note in posterior.warnings if "failed" in note]
    fitted = model.fit(se=False, seed=1, progressbar=False).average().loc["x", "estimate"]
    assert posterior.average().loc["x", "estimate"] == pytest.approx(fitted, abs=0.25)
    if name == "third level":
        assert len(posterior.cluster_effects()) == idata.posterior.sizes["cluster"] == 6
    else:
        draw = posterior.draws.isel(chain=0, draw=3)[list(posterior.params)]
        total = float(idata.log_likelihood["y"][0, 3].sum())
        assert total == pytest.approx(model.loglik(draw), abs=0.05)
    posterior.save(tmp_path / "posterior.nc")
    assert str(lq.load(tmp_path / "posterior.nc").summary()) == str(posterior.summary())
    assert np.isfinite(posterior.predict(data.query("id == 0")).iloc[1:]).all()
