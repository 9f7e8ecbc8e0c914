import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lqmix_pm as lq
from tests import oracle
from tests.panels import KEYS, KINDS, model, random_params, tiny_panel

seeds = st.integers(0, 10**6)
BOTH = {"random_tc": "~z", "G": 2, "random_tv": "~1", "m": 2}
FEATURES = {
    "latent covariates": BOTH | {"membership": "~age", "initial": "~x", "transition": "~x + age"},
    "shared term": BOTH | {"random_tc": "~1 + z"},
    "weights": BOTH | {"weights": "w"},
    "entry": BOTH | {"chain_start": "entry"},
    "five states": {"random_tv": "~1 + z", "m": 5},
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(seed=seeds, qtl=st.floats(0.02, 0.98), m=st.integers(2, 4))
def test_gaps_in_series_match_enumeration(kind, seed, qtl, m):
    rng = np.random.default_rng(seed)
    data = tiny_panel(rng, occasions=4)
    each = model(kind, data, "y ~ x + x:z", qtl=qtl, **({"m": m} if "TV" in kind else {}))
    params = random_params(each, rng)
    assert each.loglik(params) == pytest.approx(oracle.loglik(params, data, {"y": qtl}), abs=1e-9)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", range(3))
def test_extensions_match_enumeration(feature, seed):
    rng, options = np.random.default_rng(seed), FEATURES[feature]
    data = tiny_panel(rng)
    each = lq.LQMix("y ~ x", data, **KEYS, **options, qtl=0.3, errors="ald")
    params = random_params(each, rng)
    expected = oracle.loglik(params, data, {"y": 0.3}, options.get("weights"), feature == "entry")
    assert each.loglik(params) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_several_responses_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    data = tiny_panel(rng)
    options = BOTH | {"random_tc": ["~z", None], "transition": "~x"}
    each = lq.LQMix(["y ~ x", "y2 ~ age"], data, **KEYS, **options, qtl=[0.3, 0.8], errors="ald")
    params = random_params(each, rng)
    known = each.fit(n_starts=1, max_iter=0, se=False).params.notnull()
    expected = oracle.loglik(params.where(known), data, {"y": 0.3, "y2": 0.8})
    assert each.loglik(params) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("times", "options", "occasion"),
    [
        ([1, 2, 5, 6], {}, [0, 1, 2, 3]),
        ([1, 2, 5, 6], {"occasions": "grid"}, [0, 1, 4, 5]),
        ([0, 33, 88, 151], {"occasions": "grid", "period": 30}, [0, 1, 3, 5]),
        (
            pd.to_datetime(["2020-01-31", "2020-02-29", "2020-04-30", "2020-06-30"]),
            {"occasions": "grid"},
            [0, 1, 3, 5],
        ),
        (
            pd.to_datetime(["2020-01-01", "2020-01-16", "2020-02-11", "2020-02-27"]),
            {"occasions": "grid", "period": "2 weeks"},
            [0, 1, 3, 4],
        ),
        (["wave2", "wave9", "wave10", "wave11"], {}, [0, 1, 2, 3]),
        (pd.Categorical(list("dcba"), list("dcba"), ordered=True), {}, [0, 1, 2, 3]),
        ([1, 2, 5, 6], {"occasions": "visits"}, None),
    ],
)
def test_calendars_match_enumeration(times, options, occasion):
    rng = np.random.default_rng(0)
    data = tiny_panel(rng, occasions=4)
    each = model("TCTV", data.assign(t=pd.Series(times).iloc[data["t"]].array), "y ~ x", **options)
    params = random_params(each, rng)
    t = (
        data.groupby("id")["t"].rank().astype(int) - 1
        if occasion is None
        else np.take(occasion, data["t"])
    )
    assert each.loglik(params) == pytest.approx(oracle.loglik(params, data.assign(t=t), {"y": 0.5}))


def test_outlier_that_only_an_unreachable_state_fits_keeps_its_likelihood():
    data = tiny_panel(np.random.default_rng(0))
    data.loc[(data["id"] == "u0") & (data["t"] == 0), "y"] = 1e5
    each = model("TV", data, "y ~ x")
    params = random_params(each, np.random.default_rng(1))
    params["alpha"][:], params["delta"][:], params["gamma"][:] = [[0], [1e5]], [1, 0], np.eye(2)
    assert each.loglik(params) == pytest.approx(oracle.loglik(params, data, {"y": 0.5}), rel=1e-12)


def test_series_of_5000_occasions_does_not_underflow():
    rng = np.random.default_rng(0)
    state = np.cumsum(rng.random(5000) < 0.05) % 2
    data = pd.DataFrame({"id": 1, "t": np.arange(5000), "y": 5 * state + rng.laplace(size=5000)})
    fit = model("TV", data, "y ~ 1").fit(n_starts=4, se=False, seed=1)
    params = fit.params

    forward = np.log(params["delta"].values)
    for t, y in enumerate(data["y"]):
        if t > 0:
            forward = np.logaddexp.reduce(forward[:, None] + np.log(params["gamma"].values))
        forward = forward + lq.ald.logpdf(y, params["alpha"].values[:, 0], float(params["sigma"]))
    assert fit.loglik == pytest.approx(np.logaddexp.reduce(forward), abs=1e-6)
    assert params["alpha"].values.ravel() == pytest.approx([0, 5], abs=0.1)
