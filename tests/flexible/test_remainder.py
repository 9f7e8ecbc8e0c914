"""Components with a normal remainder, and the two models that they hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.estimation.two_stage.search import Search
from lqmix_pm.model.extensions.dropout.odds import BY_EFFECT
from tests.flexible.small import COMPONENTS, ONE_KERNEL, QUIET, fitted, levels

BOTH = levels(apart=8, remainder=1)
MODEL = COMPONENTS | ONE_KERNEL | {"serial": False}


@pytest.fixture(scope="module")
def mixture():
    return fitted(BOTH, serial=False)


@pytest.fixture(scope="module")
def normal():
    return fitted(BOTH, serial=False, G=None, effects="normal")


def test_components_and_their_remainder_are_both_found(mixture):
    assert np.diff(mixture.params["zeta"].values[:, 0]) == pytest.approx(8, abs=0.75)  # 3 errors
    assert mixture.params["zeta_sd"].item() == pytest.approx(1, abs=0.3)
    assert mixture.components()["component"].tolist() == [1, 2] * 40
    assert "Normal remainder for Intercept" in str(mixture.summary())
    assert "By BIC" not in str(mixture.summary())


def test_one_component_is_one_normal_effect(normal):
    one = fitted(BOTH, serial=False, G=1)
    pd.testing.assert_frame_equal(one.coef_table(), normal.coef_table(), check_exact=True)
    assert one.loglik == normal.loglik


def test_with_no_remainder_the_likelihood_is_that_of_the_components(mixture):
    whole, discrete = (lq.LQMix("y ~ x", BOTH, **MODEL, effects=e) for e in ("mixture", "discrete"))
    expected = discrete.loglik(mixture.params.drop_vars("zeta_sd"))
    assert whole.loglik(mixture.params.assign(zeta_sd=[0.0] * mixture.params["zeta_sd"])) == (
        pytest.approx(expected, abs=1e-6)
    )
    assert whole.loglik(mixture.params.drop_vars("zeta_sd")) == expected < mixture.loglik


def test_with_equal_components_the_likelihood_is_that_of_a_normal_effect(mixture, normal):
    level, slope = normal.params["beta_mean"].values
    equal = {"beta_mean": [slope], "zeta_mean": [[level], [level]], "pi": [0.3, 0.7]}
    equal |= {name: normal.params[name].values for name in ("zeta_sd", "kernel_sd")}
    found = lq.LQMix("y ~ x", BOTH, **MODEL).loglik(equal | {"component_spread": [1, 1]})
    assert found == pytest.approx(normal.loglik, abs=1e-4)
    assert mixture.loglik > normal.loglik


def test_bic_drops_a_remainder_that_is_not_there():
    fit = fitted(levels(apart=8), serial=False)
    assert "zeta_sd" not in fit.params
    assert "need no normal remainder" in str(fit.summary())
    drawn = lq.simulate("y ~ x", BOTH, fit.params, **MODEL, effects="mixture", seed=1)
    pd.testing.assert_series_equal(drawn["y"], fit.simulate(BOTH, seed=1)["y"], atol=0.01)


def test_where_one_normal_effect_is_enough_the_summary_says_so_and_nothing_warns():
    fit = fitted(levels(remainder=2), serial=False)
    assert "one normal effect is enough" in str(fit.summary())
    assert fit.warnings == []


def test_a_contrast_is_right_where_the_treatment_widens_the_units():
    rng, (unit, t) = np.random.default_rng(0), np.indices((300, 3)).reshape(2, -1)
    data = pd.DataFrame({"id": unit, "t": t, "trt": unit % 2})
    data["y"] = (1 + data["trt"]) * rng.normal(size=300)[unit] + 0.5 * rng.normal(size=len(t))
    contrast = fitted(data, "y ~ trt", qtl=0.1, serial=False).contrast("trt", (0, 1))
    seen = data.groupby("trt")["y"].quantile(0.1).diff().iloc[1]
    assert seen == pytest.approx(
        stats.norm.ppf(0.1) * (np.hypot(2, 0.5) - np.hypot(1, 0.5)), abs=0.9
    )
    assert contrast["estimate"].item() == pytest.approx(seen, abs=0.3)


def test_retention_has_a_line_for_each_component():
    data = BOTH[(BOTH["t"] <= 1 + BOTH["id"] % 5) | (BOTH["id"] % 2 == 0)]
    ax = lq.plots.retention(fitted(data, serial=False, dropout="~1"))
    lines = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    assert lines == pytest.approx(
        {"All units": 0.7, "Component 1": 1, "Component 2": 0.4}, abs=0.01
    )


def test_a_search_has_one_law_and_one_normal_effect_at_its_start(mixture, normal):
    search = lq.search_lqmix("y ~ x", BOTH, **MODEL | {"G": [1, 2]}, **QUIET)
    assert list(search.fits) == [(1, 1), (2, 1)]
    assert search.table["effects"].tolist() == ["normal", "mixture"]
    assert search.table["loglik"].tolist() == pytest.approx(
        [normal.loglik, mixture.loglik], abs=0.05
    )
    assert search.table["smallest_class"].tolist() == pytest.approx([1, 0.5], abs=0.01)
    assert search.best.G == 2


def test_a_search_of_states_gives_its_plain_cell_flexible_errors_too():
    model = {"group": "id", "time": "t", "random_tv": "~1", "m": [1, 2]}
    search = lq.search_lqmix("y ~ x", levels(4, units=20), **model, **QUIET)
    assert ["kernel_sd" in fit.params for fit in search.fits.values()] == [True, True]


def test_a_search_tells_the_kinds_apart_also_when_it_is_saved(tmp_path):
    kinds = {"G": [1, 2], "effects": ["normal", "discrete", "mixture"]}
    search = lq.search_lqmix("y ~ x", levels(apart=8, units=40), **MODEL | kinds, **QUIET)
    search.save(tmp_path / "search.nc")
    keys = [(1, 1), (2, 1), ("discrete", 1, 1), ("discrete", 2, 1), ("normal", 1)]
    for each in (search, lq.load(tmp_path / "search.nc")):
        assert list(each.fits) == keys
        assert each.table["effects"].tolist() == ["normal", *["discrete"] * 3, "normal"]
        assert [fit.loglik for fit in each.fits.values()] == each.table["loglik"].tolist()
        assert "discrete G=2, m=1" in repr(each)
    labels = [text.get_text() for text in lq.plots.criterion(search).get_legend().texts]
    assert labels == ["m = 1", "m = 1, discrete", "Chosen"]
    assert len(lq.plots.stability(search, "x").collections[0].get_offsets()) == 1


def test_drop_out_has_no_term_for_a_remainder_that_bic_has_dropped(monkeypatch):
    sizes, climbs = set(), Search.climbs

    def recorded(self, starts, count=True):
        sizes.update(each[BY_EFFECT].size for each in starts if each.law.outcomes)
        return climbs(self, starts, count)

    monkeypatch.setattr(Search, "climbs", recorded)
    data = levels(apart=5).query("id % 3 > 0 or t < 1 + id % 4")
    fit = fitted(data, dropout="~1", serial=False, n_starts=4)
    assert "zeta_sd" not in fit.params
    assert sizes == {0}  # any start may win
