import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import xlogy

import lqmix_pm as lq
from tests import oracle
from tests.panels import KEYS, QUICK, model, panel, random_params, tiny_panel

Q = {"y": 0.3}


@pytest.fixture(scope="module", params=range(3))
def tiny(request):
    """Return a small panel, and a fit that sits at random parameters."""
    rng = np.random.default_rng(request.param)
    data = tiny_panel(rng)
    each = model(data=data, formula="y ~ x", qtl=0.3)
    return data, each.fit(init=random_params(each, rng), n_starts=1, max_iter=0, se=False)


def class_probabilities(params, history, t):
    """Return P(component, state at t | history) by enumeration."""
    if history["y"].isna().all():
        first, steps = np.outer(params["pi"], params["delta"]), t
    else:
        posterior = oracle.posterior(params, history, Q)
        last = min(t, posterior.index.nlevels - 2)
        first, steps = posterior.groupby(level=[0, 1 + last]).sum().unstack().to_numpy(), t - last
    return first @ np.linalg.matrix_power(params["gamma"].values, steps)


def expected(params, history, row, kind):
    mu, sigma = oracle.location(params, row), float(params["sigma"])
    history = history[history["id"] == row["id"]]
    weight = class_probabilities(
        params, history[history["t"] < row["t"]] if kind == "predictive" else history, row["t"]
    )
    if kind == "predictive":
        return brentq(lambda x: (weight * lq.ald.cdf(x, mu, sigma, 0.3)).sum() - 0.3, -50, 50)
    return (
        (weight * mu).sum()
        if kind == "average"
        else mu[weight.sum(1).argmax(), weight.sum(0).argmax()]
    )


@pytest.mark.parametrize("kind", ["predictive", "conditional", "average"])
def test_predictions_match_enumeration(tiny, kind):
    data, fit = tiny
    new = pd.DataFrame(
        {
            "id": ["u1", "u1", "new", "u0", "u0"],
            "t": [7, 5, 3, 2, 2],
            "x": 0.3,
            "z": [1, 2, 3, 4, 5],
        }
    )
    for rows in (data, data.drop(columns="y").iloc[::2], new):
        wanted = [expected(fit.params, data, row, kind) for row in rows.to_dict("records")]
        result = fit.predict(rows, kind)
        assert result.index.equals(rows.index)
        assert result.to_numpy() == pytest.approx(wanted, abs=1e-8)
    pd.testing.assert_series_equal(fit.predict(kind=kind), fit.predict(data, kind))


def test_responses_in_new_data_join_the_history(tiny):
    data, fit = tiny
    new = pd.DataFrame(
        {
            "id": ["u0"] * 3 + ["v"] * 2,
            "t": [4, 5, 6, 0, 1],
            "x": 0.3,
            "z": 1.0,
            "y": [9, -2, 1, 3, 0.0],
        }
    )
    history = pd.concat([data, new]).drop_duplicates(["id", "t"], keep="last")
    wanted = [expected(fit.params, history, row, "predictive") for row in new.to_dict("records")]
    assert fit.predict(new).to_numpy() == pytest.approx(wanted, abs=1e-8)


def test_class_tables_and_entropy_match_enumeration(tiny):
    data, fit = tiny
    entropy, path = 0, fit.viterbi().set_index(["id", "t"])
    for unit, rows in data.groupby("id"):
        posterior, times = oracle.posterior(fit.params, rows, Q), sorted(rows.dropna()["t"])
        entropy -= xlogy(posterior, posterior).sum()
        assert fit.component_probabilities().loc[unit].to_numpy() == pytest.approx(
            posterior.groupby(level=0).sum().to_numpy()
        )
        for t in times:
            wanted = posterior.groupby(level=1 + t).sum().to_numpy()
            assert fit.state_probabilities().sort_index().loc[unit, t].to_numpy() == pytest.approx(
                wanted
            )
        best = posterior.groupby(level=[0, *(1 + t for t in times)]).sum().idxmax()
        own = path.loc[unit].loc[times] - 1
        assert (own["component"].iloc[0], *own["state"]) == best
    assert fit.entropy == pytest.approx(entropy)


def test_tables_join_back_to_the_data(data, fit):
    assert data.merge(fit.components()).merge(fit.viterbi()[["id", "t", "state"]]).shape == (
        len(data),
        9,
    )
    assert (fit.fitted() + fit.residuals()).to_numpy() == pytest.approx(data["y"].to_numpy())


def test_long_run_describes_the_chain(fit):
    gamma, table = fit.params["gamma"].values, fit.long_run()
    assert table["stationary"].to_numpy() == pytest.approx(np.linalg.matrix_power(gamma, 500)[0])
    assert table["expected_stay"].to_numpy() == pytest.approx(1 / (1 - np.diag(gamma)))


def test_interval_holds_the_replicates_predictions(data, fit):
    rows = data.iloc[:2].assign(id=-1, y=np.nan)
    each, draws = model(data=data), fit.idata.posterior
    values = [
        each.fit(
            init={name: draws[name][0, k] for name in fit.params}, n_starts=1, max_iter=0, se=False
        ).predict(rows)
        for k in range(60)
    ]
    bounds = np.quantile(values, [0.1, 0.9], axis=0, method="weibull")
    found = fit.predict_interval(rows, level=0.8)[["lower", "upper"]].to_numpy().T
    # Both ends lie further from the median by one factor, which is small with 80 units.
    lower, upper = (found - np.median(values, axis=0)) / (bounds - np.median(values, axis=0))
    assert lower == pytest.approx(upper, rel=1e-5)
    assert ((lower > 1) & (lower < 1.03)).all()


def test_new_data_with_problems_gets_a_message(data):
    data = data.assign(arm=np.array(["a", "b"])[data["trt"]], k=data["id"] % 3)
    fit = model(data=data, formula="y ~ x + arm + C(k)").fit(**QUICK)
    for change, message in (
        ({"arm": "c"}, "Column 'arm' has the level 'c'"),
        ({"k": 7}, "Column 'k' has the level 7"),
        ({"x": "high"}, "'x' must hold numbers"),
        ({"t": 0.5}, "Time 0.5 .* neither an occasion"),
        ({"id": "3"}, "text in one table and a number in the other"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.predict(data.iloc[:3].assign(**change))
    with pytest.warns(lq.LQMixWarning, match="1 row.* lack a value in 'x'"):
        assert fit.predict(data.iloc[:2].assign(x=[1, np.nan])).isna().tolist() == [False, True]


@pytest.mark.parametrize("qtl", [0.25, 0.9])
def test_held_out_occasions_are_calibrated_and_beat_plain_regression(qtl):
    data = panel(units=3000, qtl=qtl)
    train, test = data[data["t"] < 4], data[data["t"] == 4]
    mixture = model(data=train, qtl=qtl).fit(**QUICK).predict(test.drop(columns="y"))
    plain = lq.lqr("y ~ x + trt + z", train, qtl=qtl, se=False).predict(test)
    assert (test["y"] < mixture).mean() == pytest.approx(
        qtl, abs=3 * np.sqrt(qtl * (1 - qtl) / len(test))
    )
    loss = [((test["y"] - p) * (qtl - (test["y"] < p))).mean() for p in (mixture, plain)]
    assert loss[0] < 0.9 * loss[1]


def test_contrast_matches_the_quantiles_of_simulated_populations(data, fit):
    people = pd.concat(data.assign(id=data["id"] + 100 * k) for k in range(600))
    before, after = (fit.simulate(people.assign(z=z), seed=0)["y"].median() for z in (0, 1.5))
    row = fit.contrast("z", (0, 1.5)).iloc[0]
    assert (row["before"], row["after"]) == pytest.approx((before, after), abs=0.05)
    assert row["lower"] < row["estimate"] < row["upper"]
    # A fixed slope moves every class alike, and so the whole population.
    shifted = fit.contrast("x", shift=2, by="t")
    assert shifted["estimate"].to_numpy() == pytest.approx([2 * float(fit.params["beta"][0])] * 5)
    assert shifted["se"].to_numpy() == pytest.approx([2 * float(fit.se["beta"][0])] * 5)


def test_simulated_classes_follow_the_parameters_across_gaps():
    rows = pd.DataFrame({"id": np.arange(40_000) // 2, "t": [1, 3] * 20_000})
    gamma = np.array([[0.9, 0.1], [0.4, 0.6]])
    truth = {"alpha": [0, 5], "delta": [0.2, 0.8], "gamma": gamma, "sigma": 1}
    data = lq.simulate(
        "y ~ 1",
        rows,
        truth,
        **KEYS,
        random_tv="~1",
        occasions="grid",
        period=1,
        qtl=0.8,
        latent=True,
        seed=0,
    )
    first, second = (data.loc[data["t"] == t, "state"].to_numpy(int) for t in (1, 3))
    assert pd.crosstab(first, second, normalize=True).to_numpy() == pytest.approx(
        [[0.2], [0.8]] * (gamma @ gamma), abs=0.015
    )
    assert (data["y"] < 5 * (data["state"] - 1)).mean() == pytest.approx(0.8, abs=0.01)


def test_model_without_a_time_column_counts_each_response_once(data):
    fit = model("TC", data, time=None).fit(**QUICK)
    pd.testing.assert_series_equal(fit.predict(data, "average"), fit.predict(kind="average"))


@pytest.mark.parametrize("kind", ["predictive", "conditional", "average"])
def test_rows_that_all_lack_a_covariate_are_reported(data, fit, kind):
    with pytest.warns(lq.LQMixWarning, match="2 row.* lack a value in 'x'"):
        assert fit.predict(data.iloc[:2].assign(x=np.nan), kind).isna().all()


@pytest.mark.parametrize(
    ("unit", "covariate"),
    [("state", "after"), ("component", "probability"), ("probability", "state")],
)
def test_users_columns_keep_their_names_when_ours_are_the_same(data, unit, covariate):
    def results(unit, covariate):
        table = data.rename(columns={"id": unit, "trt": covariate})
        each = model(data=table, formula="y ~ x", group=unit, transition=f"~{covariate}")
        fit, at = each.fit(**QUICK), {covariate: [0, 1]}
        tables = [fit.viterbi(), fit.components(), fit.probabilities_at(at)]
        tables += [fit.simulate(seed=0, latent=True), fit.contrast("x", shift=1, by=covariate)]
        drawn = [lq.plots.states(fit).images[0].get_array().filled(0)]
        drawn += [lq.plots.trajectories(fit).lines[-1].get_ydata()]
        drawn += [lq.plots.probabilities(fit, at)[0].lines[0].get_ydata()]
        return [each.reset_index() for each in tables], drawn

    (tables, drawn), (wanted, wanted_drawn) = results(unit, covariate), results("id", "trt")
    for ours, plain in zip(tables, wanted, strict=True):
        theirs = {old: new for old, new in (("id", unit), ("trt", covariate)) if old in plain}
        names = theirs | {name: f"{name}_" for name in theirs.values()}
        pd.testing.assert_frame_equal(ours, plain.rename(columns=names))
    for ours, plain in zip(drawn, wanted_drawn, strict=True):
        np.testing.assert_array_equal(ours, plain)
