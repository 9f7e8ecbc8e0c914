import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp, softmax

import lqmix_pm as lq
from lqmix_pm.bayes.sampling.jumps.chain import Chain, tuned_steps
from lqmix_pm.bayes.sampling.jumps.copies import copies_of
from lqmix_pm.bayes.sampling.jumps.cover import Cover
from lqmix_pm.bayes.sampling.unconstrained import variables_at
from lqmix_pm.estimation.posterior.draws import in_one_form
from lqmix_pm.stack import groups_of
from tests.bayes.models import built_near_the_fit
from tests.panels import model, panel

# A target that a swap of its first two values leaves alone: two modes, with two copies of each.
CENTRES = np.array([[-8.0, 8, 0], [8, -8, 0], [-8, 8, 20], [8, -8, 20]])
SHARES, SDS = np.array([0.1, 0.1, 0.4, 0.4]), np.array([1.0, 1, 0.3, 0.3])
SWAP = np.array([np.eye(3), np.eye(3)[[1, 0, 2]]])


def two_modes(point):
    white = (point - CENTRES) / SDS[:, None]
    logs = np.log(SHARES / SDS**3) - np.sum(white**2, axis=1) / 2
    return logsumexp(logs), -softmax(logs) @ (white / SDS[:, None])


def run(density, cover, starts, count, rng):
    chain = Chain(density, cover, tuned_steps(density, cover, starts, rng), starts[0], rng)
    return np.array([chain.advance() and chain.point for _ in range(count)])[100:]


def is_near(values, truth):
    """Say whether a chain's mean is within four Monte Carlo errors, and those are small."""
    ess = float(az.ess(np.asarray(values, float)[None]))
    return ess > len(values) / 20 and abs(values.mean() - truth) < 4 * values.std() / np.sqrt(ess)


def test_modes_get_their_mass_whichever_copies_the_chains_found():
    # Three chains of four sit in the lesser mode, in both of its copies, and all are too wide.
    rng, found = np.random.default_rng(0), [0, 1, 1, 2]
    visited = CENTRES[found, None] + 1.4 * SDS[found, None, None] * rng.normal(size=(4, 200, 3))
    cover = Cover.of(visited, SWAP, rng)
    assert len(set(cover.modes(CENTRES))) == 2

    height = run(two_modes, cover, np.concatenate(visited[:, :50]), 3000, rng)[:, 2]
    assert is_near(height > 10, 0.8)
    assert is_near((height[height > 10] - 20) ** 2, 0.09)
    assert is_near(height[height < 10] ** 2, 1)


def test_moves_alone_keep_a_skewed_target_though_patches_differ(monkeypatch):
    # The logarithm of an exponential variable. Its left patch is wide, and its right narrow.
    monkeypatch.setattr(Chain, "_jump", lambda self: False)
    cover = Cover(np.ones((1, 1, 1)), np.ones(2), np.c_[[-3.0, 1]], np.c_[[9.0, 0.02]][..., None])
    rng = np.random.default_rng(0)
    starts = np.log(rng.exponential(size=(200, 1)))
    values = run(lambda x: (x[0] - np.exp(x[0]), 1 - np.exp(x)), cover, starts, 8000, rng)[:, 0]
    assert is_near(values, -np.euler_gamma)
    assert is_near(values > 0.5, np.exp(-np.exp(0.5)))


@pytest.mark.parametrize(
    ("options", "priors", "count"),
    [
        ({"kernels": 3}, {}, 6),
        ({"kernels": 3}, {"kernel_weight": pm.Dirichlet.dist([2, 2, 9])}, 2),
        ({"kernels": 2, "formula": ["y ~ x", "z ~ trt + x"]}, {}, 4),
        ({}, {}, 1),
    ],
)
def test_copies_are_the_same_law_under_other_labels(options, priors, count):
    built = built_near_the_fit(model("TC", panel("TC", 20), **options), priors)
    own, rng = built.model, np.random.default_rng(0)
    values = [own.rvs_to_values[each] for each in own.free_RVs]
    density = own.logp_dlogp_function(values, ravel_inputs=True, mode="FAST_COMPILE")
    density.set_extra_values({})
    start = np.concatenate([own.initial_point(0)[each.name] for each in values], axis=None)
    points = start + 0.1 * rng.normal(size=(200, len(start)))
    images = points[-1] @ copies_of(own, density, points)
    assert len(np.unique(images.round(6), axis=0)) == count

    draws = variables_at(own, images[None], [each.name for each in own.free_RVs])
    for each in in_one_form(built.panel, built.layout, draws).values():
        assert np.nan_to_num(np.ptp(each.values, axis=1)) == pytest.approx(0, abs=1e-8)


def sample_a_split_prior(**options):
    """Its variable has two modes far apart, of which the lesser holds three chains at the start."""

    def offset():
        pm.NormalMixture("split", [0.2, 0.8], [-5.0, 5.0], 0.1)
        return 0 * pm.Normal("unused") * data["z"].to_numpy()

    data, starts = panel("TC", 30), [{"split": each} for each in (-5.0, -5.0, -5.0, 5.0)]
    options |= {"nuts_sampler": "pymc", "initvals": starts, "cores": 1, "tune": 200, "draws": 1000}
    each = model("HOM", data, "y ~ x")
    return each, each.sample(offset=offset, seed=1, progressbar=False, **options)


@pytest.mark.compiled
@pytest.mark.filterwarnings("error::lqmix_pm.LQMixWarning")
def test_sample_weighs_modes_that_nuts_cannot_cross():
    each, idata = sample_a_split_prior()
    split = idata.posterior["split"].values.ravel()
    assert is_near(split > 0, 0.8)
    assert is_near((abs(split) - 5) ** 2, 0.01)
    assert each.posterior(idata).coef_table()["r_hat"].max() < 1.01
    assert f"modes hold {np.mean(split > 0):.1%}, " in str(each.posterior(idata).summary())
    assert idata.log_likelihood["y"].shape == (4, 1000, 30)
    again = groups_of(each.posterior(each.posterior(idata).raw()).adjusted())
    assert again["posterior"]["beta"].values == pytest.approx(idata.posterior["beta"].values)


@pytest.mark.compiled
def test_ctrl_c_in_the_jumps_keeps_the_draws_of_nuts(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Chain, "advance", interrupt)
    with pytest.warns(lq.LQMixWarning) as caught:
        _, idata = sample_a_split_prior(adjust=False)
    text = " ".join(str(each.message) for each in caught)
    assert "jumps was interrupted" in text
    assert "chains disagree" in text
    assert float((idata.posterior["split"] > 0).mean()) == 0.25
