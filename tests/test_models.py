import runpy

import numpy as np
import pytest

from tests import readme
from tests.panels import ROOT, shared


def run(name):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


def mean(idata, name):
    return idata.posterior[name].mean(("chain", "draw")).values


@pytest.mark.parametrize(
    "name", ["plain", "components", "states", "components_and_states", "latent_covariates"]
)
@pytest.mark.slow
def test_wage_model_finds_a_union_premium(name):
    fit = run(name)["fit"]
    assert fit.converged
    assert 0 < fit.conf_int()["beta"].sel(fixed_term="union", bound="lower") < 0.2


@pytest.mark.worked_nuts
def test_horseshoe_shrinks_only_the_null_effects():
    result = run("shrinkage_prior")
    beta, plain = (
        mean(result["idata"], "beta"),
        result["model"].fit(se=False, seed=1).params["beta"].values,
    )
    assert beta[:2] == pytest.approx([1, -1], abs=0.2)
    assert np.abs(beta[2:]).sum() < 0.8 * np.abs(plain[2:]).sum()


@pytest.mark.worked_nuts
def test_site_effects_are_recovered():
    result = run("site_effect")
    truth = result["true_effect"]
    assert mean(result["idata"], "site_effect") == pytest.approx(truth - truth.mean(), abs=0.3)


@pytest.mark.slow
def test_readme_posterior_of_the_papers_model_is_the_one_shown(monkeypatch):
    monkeypatch.setenv("LQMIX_PM_DATA", str(shared("data/pain.rda").parent))
    readme.check(1, tolerance=0.5)  # seeds differ by up to 0.2
