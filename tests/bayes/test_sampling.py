import functools
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest

import lqmix_pm as lq
from lqmix_pm.bayes.sampling.doubts import of_modes
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.posterior.scores import loglik_and_scores
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.params import Params
from lqmix_pm.stack import groups_of, inference_data
from tests.bayes.models import SHORT
from tests.panels import KEYS, QUICK, model, panel, random_params, tiny_panel


@pytest.fixture(scope="module")
def sampled():
    data = panel(units=150)
    each = model(data=data)
    return data, each, each.sample(seed=1, draws=1000, progressbar=False)


@pytest.mark.compiled
def test_default_sampler_mixes_and_agrees_with_the_maximum(sampled):
    _, each, idata = sampled
    names, fit = list(each.fit(**QUICK).params), each.fit(**QUICK)
    for name in names:
        assert az.rhat(idata, var_names=[name])[name].max() <= 1.01
        assert az.ess(idata, var_names=[name])[name].min() >= 400
        draws = idata.posterior[name]
        assert (
            abs(draws.mean(("chain", "draw")) - fit.params[name]) < draws.std(("chain", "draw"))
        ).all()
    assert idata.sample_stats["diverging"].mean() < 0.005


@pytest.mark.compiled
def test_loglik_is_by_unit(sampled):
    data, each, idata = sampled
    draw = {name: idata.posterior_raw[name][1, 7] for name in each.fit(**QUICK).params}
    assert idata.log_likelihood["y"].dims == ("chain", "draw", "unit")
    assert float(idata.log_likelihood["y"][1, 7].sum()) == pytest.approx(each.loglik(draw))
    assert az.loo(idata).n_data_points == 150
    assert idata.observed_data["y"].values == pytest.approx(data["y"].to_numpy())
    assert idata.constant_data["X"].values == pytest.approx(data[["x", "trt"]].to_numpy())


@pytest.mark.compiled
def test_posterior_gives_classes_predictions_and_adjusted_draws(sampled):
    data, each, idata = sampled
    posterior, fit = each.posterior(idata), each.fit(**QUICK)
    assert (
        abs(posterior.component_probabilities() - fit.component_probabilities()).mean(axis=None)
        < 0.01
    )
    assert abs(posterior.state_probabilities() - fit.state_probabilities()).mean(axis=None) < 0.01
    rows = data.iloc[:2].drop(columns="y").assign(id=[0, -1], t=6)
    bounds = posterior.predict_interval(rows)
    assert fit.predict(rows).between(bounds["lower"], bounds["upper"]).all()

    # The errors are ALD, so the sandwich has little to correct.
    spread = idata.posterior_raw["beta"].std(("chain", "draw")).values
    assert posterior.adjusted().posterior["beta"].std(("chain", "draw")).values == pytest.approx(
        spread, rel=0.25
    )


@pytest.mark.compiled
@pytest.mark.filterwarnings("error::lqmix_pm.LQMixWarning")
def test_adjustment_warns_if_the_chains_disagree(sampled):
    _, each, idata = sampled
    each.posterior(each.posterior(idata).raw()).adjusted()
    draws = groups_of(idata)["posterior_raw"]
    apart = draws.assign(beta=draws["beta"] + (draws["chain"] == 0))
    with pytest.warns(lq.LQMixWarning, match="chains disagree .* for beta.* too wide"):
        each.posterior(inference_data({"posterior": apart}, {})).adjusted()


def test_sampling_warns_of_chains_that_diverge_and_disagree():
    untuned = SHORT | {"chains": 2, "cores": 1, "tune": 0, "draws": 20}
    with pytest.warns(lq.LQMixWarning) as caught:
        model("TC", panel("TC", 400)).sample(**untuned | {"compute_convergence_checks": True})
    text = " ".join(str(each.message) for each in caught)
    assert "draws diverged" in text
    assert "chains disagree" in text


def test_unit_scores_agree_with_finite_differences():
    rng = np.random.default_rng(0)
    each = lq.LQMix(
        ["y ~ x", "y2 ~ age"],
        tiny_panel(rng, 8).dropna().assign(left=lambda rows: rows["age"] > 0),
        **KEYS,
        random_tc="~z",
        G=2,
        random_tv="~1",
        m=3,
        membership="~age",
        transition="~x",
        qtl=[0.3, 0.6],
        dropout="~z",
        dropped="left",
        errors="ald",
    )
    own = each._prepared.panel
    params = each._prepared.read(random_params(each, rng), "params")
    like = Params.stack([params])
    point = like.free()
    up, down = (
        [
            e_step(own, moved).loglik
            for moved in like.with_free(point + sign * np.eye(point.size)).unstack()
        ]
        for sign in (1e-6, -1e-6)
    )
    assert loglik_and_scores(own, params).on_free == pytest.approx(
        np.subtract(up, down).T / 2e-6, abs=1e-6
    )


@pytest.mark.slow
def test_tight_prior_moves_the_posterior_and_loo_picks_the_true_G():
    data = panel("TC", 40)
    priors = {"trt": pm.Normal.dist(0.3, 0.01)}
    fits = {f"G={G}": model("TC", data, G=G).sample(priors, **SHORT) for G in (1, 2)}
    assert float(fits["G=2"].posterior["beta"].sel(fixed_term="trt").mean()) == pytest.approx(
        0.3, abs=0.01
    )
    assert az.compare(fits).index[0] == "G=2"


def test_offset_adds_a_term_of_ones_own():
    data = panel("TC", 40)
    data = data.assign(y=data["y"] + 3 * data["z"]).sample(frac=1, random_state=0)
    each = model("TC", data)
    idata = each.sample(offset=lambda: pm.Normal("mine", 0, 5) * data["z"].to_numpy(), **SHORT)
    assert float(idata.posterior["mine"].mean()) == pytest.approx(3, abs=0.2)
    assert float(idata.log_likelihood["y"].sum("unit").mean()) > each.fit(**QUICK).loglik + 100
    assert each.posterior(idata).component_probabilities().max(axis=1).mean() > 0.95


def test_labels_of_a_hand_built_prior_are_sorted_afterwards():
    # This prior holds the components in descending order.
    priors = {
        "zeta": lambda shape: np.array([[2.0], [-2.0]]) + pm.Normal("raw", 0, 0.1, shape=shape)
    }
    posterior = model("TC", panel("TC", 40)).sample(priors, **SHORT).posterior
    assert posterior["zeta"].mean(("chain", "draw")).values.ravel() == pytest.approx(
        [-2, 2], abs=0.3
    )


def test_built_model_samples_with_a_bare_call():
    with model("TV", panel("TV", 30)).build():
        idata = pm.sample(
            50,
            tune=100,
            chains=1,
            nuts_sampler="pymc",
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(idata, progressbar=False)
    assert idata.log_likelihood["y"].shape == (1, 50, 30)
    assert (idata.posterior["alpha"].diff("state") > 0).all()


@pytest.mark.filterwarnings("error::lqmix_pm.LQMixWarning")
def test_modes_of_similar_height_are_reported_only_if_unvisited():
    # Units sit at the four corners of a square, and two components can take either diagonal.
    unit, u = np.arange(320) // 8, np.arange(320) % 2
    y = 5 * (unit >> u & 1) + np.tile(np.repeat([-0.3, -0.1, 0.1, 0.3], 2), 40)
    data = {"id": unit, "u": u, "y": y}
    prepared = lq.LQMix("y ~ u", data, group="id", random_tc="~1 + u", G=2, errors="ald")._prepared
    found, rng = prepared.search(Control(1, 64, 1e-6, 500), Workers()), np.random.default_rng(0)

    def draws_near(modes):
        near = [
            m.params.with_coef(m.params.coef + 0.01 * rng.normal(size=4))
            for m in modes
            for _ in range(200)
        ]
        return prepared.problem.scaling.to_user(Params.stack(near))

    (note,) = of_modes(prepared.problem, found, draws_near(found.modes[:1]))
    assert "modes of similar height" in note
    similar = [m for m in found.modes if m.loglik > found.modes[0].loglik - 5]
    one_draw = Params.stack(draws_near(found.modes).unstack()[:1])
    for draws in (draws_near(similar), one_draw):
        assert not list(of_modes(prepared.problem, found, draws))


def test_convergence_checks_and_the_summary_include_a_users_variables():
    def offset():
        # Its prior has two modes far apart, and the chains start in different ones.
        pm.NormalMixture("split", [0.5, 0.5], [-5.0, 5.0], 0.1)
        return np.zeros(len(data))

    data, starts = panel("TC", 20), [{"split": -5.0}, {"split": 5.0}]
    each = model("HOM", data)
    options = SHORT | {
        "chains": 2,
        "cores": 1,
        "tune": 30,
        "draws": 30,
        "max_treedepth": 3,
        "initvals": starts,
    }
    with pytest.warns(lq.LQMixWarning, match="chains disagree .* for split"):
        idata = each.sample(offset=offset, **options | {"compute_convergence_checks": True})
    text = str(each.posterior(idata).summary())
    assert "split" in text.partition("Your own variables")[2]
    assert float(text.partition("Largest R-hat: ")[2][:5]) > 1.5


@pytest.mark.compiled
def test_ctrl_c_returns_the_finished_draws(sampled, monkeypatch):
    whole = nutpie.sample

    @functools.wraps(whole)
    def interrupted(compiled, **settings):
        running = whole(compiled, blocking=False, **settings)
        while not np.isfinite(first_chain(running.inspect())[..., :50, :]).sum() > 100:
            time.sleep(0.05)
        return running.abort()  # as nutpie answers Ctrl-C

    def first_chain(trace):
        return np.asarray(groups_of(trace)["sample_stats"].get("unconstrained_draw", [[[np.nan]]]))

    monkeypatch.setattr(nutpie, "sample", interrupted)
    defaults = {"tune": None, "nuts_sampler": None}
    with pytest.warns(lq.LQMixWarning) as caught:
        idata = sampled[1].sample(seed=1, draws=50_000, cores=1, progressbar=False, **defaults)
    text = " ".join(str(each.message) for each in caught)
    assert "was interrupted" in text
    assert "modes" not in text
    assert 0 < idata.posterior.sizes["draw"] < 50_000
    assert np.isfinite(idata.posterior["beta"]).all()
