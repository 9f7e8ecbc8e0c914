"""An outcome that the package has never seen is fitted, bootstrapped and summarised."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp
from scipy.stats import norm

from lqmix_pm.api.fitting import Settings, fit_one
from lqmix_pm.data.specification import specify
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.extensions.extension import Outcome
from lqmix_pm.model.term import Term
from lqmix_pm.results.prepared import Prepared
from tests.panels import gradient_and_differences

ODDS = Block("relapse", "Log odds of a relapse, by component", ("component",), tested=True)
UNITS, OCCASIONS = 200, 4


class Relapse(Outcome):
    """Each unit relapses or not, with odds that depend on its component."""

    blocks, title = (ODDS,), "relapse"

    def read(self, rows, panel):
        sign, first = np.zeros(len(rows)), panel.chains.first[:-1]
        sign[first] = np.where(rows["relapsed"].iloc[first], 1.0, -1.0)
        return {"relapse": sign}

    def start(self, extras, G, m):
        return (np.zeros(G),)

    def term(self, mixture):
        sign = mixture.arrays.extras.added["relapse"]
        odds = mixture.params[ODDS][mixture.component, None, None]

        def pull_back(weight):
            by_class = np.sum(weight * sign * expit(-sign * odds), axis=(1, 2))
            return {ODDS: np.bincount(mixture.component, by_class)}

        return Term(np.abs(sign) * log_expit(sign * odds), pull_back)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    high, x = rng.random(UNITS) < 0.4, rng.normal(size=(UNITS, OCCASIONS))
    y = 10 + 3 * high[:, None] + 1.5 * x + 2 * rng.normal(size=x.shape)
    return y, x, rng.random(UNITS) < np.where(high, 0.7, 0.2)


def prepared(study, **options):
    (y, x, relapsed), (unit, t) = study, np.indices(study[0].shape).reshape(2, -1)
    data = pd.DataFrame({"id": unit, "t": t, "x": x.ravel(), "y": y.ravel()})
    data = data.assign(relapsed=relapsed[unit]).sample(frac=1, random_state=0)
    options = {"errors": "flexible", "effects": "discrete"} | options
    spec = specify("y ~ x", group="id", time="t", random_tc="~1", G=2, **options)
    return Prepared.of(spec, data).extended(Relapse(), data)


def by_enumeration(values, y, x, relapsed):
    """Return the log-likelihood under one normal law, sharing no code with the package."""
    slope, means, odds, (log_sd, log_ratio, share) = values[0], *np.split(values[1:], [2, 4])
    sd = np.exp(log_sd + np.array([-log_ratio, log_ratio]))
    joint = norm.logpdf((y - slope * x)[..., None], means, sd).sum(axis=1)
    joint += log_expit(np.where(relapsed[:, None], odds, -odds)) + log_expit([-share, share])
    return logsumexp(joint, axis=1).sum()


def test_a_new_outcome_agrees_with_enumeration(study, tmp_path):
    model = prepared(study, effects="discrete", kernels=1, sigma="~1", serial=False)
    fit = fit_one(model, Settings.checked(seed=1, R=100))

    ours = {name: each.values for name, each in fit.params.items()}
    log_sd = np.log(np.hypot(ours["kernel_sd"] * ours["component_spread"], model.law.tuning.floor))
    shape = log_sd.mean(), np.diff(log_sd)[0] / 2, np.diff(np.log(ours["pi"]))[0]
    values = np.r_[ours["beta_mean"], ours["zeta_mean"][:, 0], ours["relapse"], shape]
    assert fit.loglik == pytest.approx(by_enumeration(values, *study), abs=1e-6)
    assert fit.npar == pytest.approx(8, abs=1)  # the components' spreads are shrunk

    def best(*arrays):
        held = values[6]
        found = minimize(lambda v: -by_enumeration(np.r_[v[:6], held, v[7]], *arrays), values)
        return found.x[3:5]

    # The faint prior on an outcome's blocks moves them by about its precision over the data's.
    assert ours["relapse"] == pytest.approx(best(*study), abs=0.01)
    # Two bootstraps of 100 and 50 replicates differ by 12 %, as a standard deviation.
    picks = np.random.default_rng(1).integers(UNITS, size=(50, UNITS))
    spread = np.std([best(*(each[k] for each in study)) for k in picks], axis=0)
    assert fit.se["relapse"].values == pytest.approx(spread, rel=0.36)

    summary = str(fit.summary())
    assert "Log odds of a relapse, by component (relapse)" in summary
    assert "with and without the model of relapse" in summary
    assert np.isfinite(fit.predict()).all()
    with pytest.raises(ValueError, match="model of relapse cannot be saved"):
        fit.save(tmp_path / "fit.nc")


def test_a_new_outcome_has_the_right_gradient_beside_states_and_the_whole_law(study):
    model = prepared(study, random_tv="~x", m=2)
    fit = fit_one(model, Settings.checked(seed=1, se=False, n_starts=1, max_iter=3))
    like = model.problem.scaling.to_standard(model.read(fit.params, "params"))
    gradient, slopes = gradient_and_differences(model.problem, like)
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)
