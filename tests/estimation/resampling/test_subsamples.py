import numpy as np
import pytest
import xarray as xr

import lqmix_pm as lq
from lqmix_pm.estimation.resampling import subsampling
from tests.panels import KEYS, KINDS, model, panel

QUICK = {"seed": 1, "n_starts": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def smaller_subsamples(monkeypatch):
    for name, value in {"ROWS": 1500, "CLUSTERS": 100, "FEW": 10}.items():
        monkeypatch.setattr(subsampling, name, value)


@pytest.fixture(scope="module")
def data():
    return panel("TC", 4000)


def share(fit):
    return fit._record.replicates.share


@pytest.fixture(scope="module")
def true_sd():
    fits = (model("TC", panel("TC", 4000, seed)).fit(**QUICK, se=False) for seed in range(1, 151))
    return xr.concat([fit.params for fit in fits], "panel").std("panel")


@pytest.mark.parametrize("options", [{}, {"strata": "trt"}, {"cluster": "clinic"}], ids=str)
def test_standard_errors_are_the_spread_over_panels(data, true_sd, options):
    fit = model("TC", data.assign(clinic=data["id"] // 2), **options).fit(**QUICK, R=150)
    assert share(fit) < 0.125 and "of the data each" in str(fit.summary())
    for name in ("beta", "zeta", "pi"):  # by chance, each ratio has a standard deviation of 0.08
        assert fit.se[name].values == pytest.approx(true_sd[name].values, rel=0.3)


@pytest.mark.slow
def test_flexible_standard_errors_are_those_of_whole_replicates(data):
    part = model("TC", data, errors="flexible").fit(**QUICK, R=150)
    whole = part.bootstrap(150, subsample=False)
    assert share(part) < 0.125 and share(whole) == 1
    for name in ("beta", "zeta", "pi"):
        assert part.se[name].values == pytest.approx(whole.se[name].values, rel=0.3)


def test_a_loaded_fit_carries_on_as_it_began(data, tmp_path):
    each = model("TC", data)
    for subsample in (True, False):
        each.fit(**QUICK, R=5, subsample=subsample).save(tmp_path / "fit.nc")
        longer = lq.load(tmp_path / "fit.nc").bootstrap(10)
        assert (share(longer) < 1) == subsample
        xr.testing.assert_allclose(longer.se, each.fit(**QUICK, R=10, subsample=subsample).se)


@pytest.mark.parametrize("errors", ["ald", "flexible"])
def test_quantiles_draw_the_same_units(data, errors):
    options = KEYS | KINDS["TC"] | QUICK | {"effects": "discrete"}
    fits = lq.lqmix("y ~ x + trt", data, **options, qtl=[0.5, 0.51], errors=errors, R=20)
    draws = fits.idata.posterior["beta"].sel(fixed_term="x").squeeze("chain")
    assert np.corrcoef(draws.transpose("qtl", "draw"))[0, 1] > 0.9


def test_a_rare_term_or_a_small_stratum_gets_whole_replicates(data):
    rare = data.assign(rare=(data["id"] < 30).astype(int))
    assert share(model("TC", rare, "y ~ x + rare").fit(**QUICK, R=2)) == 1
    assert share(model("TC", rare, membership="~rare").fit(**QUICK, R=2)) == 1
    assert share(model("TC", rare, strata="rare").fit(**QUICK, R=2)) == 1


def test_an_extreme_quantile_warns_until_the_replicates_are_whole(data):
    with pytest.warns(lq.LQMixWarning, match="beyond the quantile.*subsample=False"):
        fit = model("HOM", data, qtl=0.995).fit(**QUICK, R=4)
    assert not any("subsample" in note for note in fit.bootstrap(4, subsample=False).warnings)


def test_a_rare_class_warns(data):
    odd = data.assign(y=data["y"] + 30 * (data["id"] < 20))
    with pytest.warns(lq.LQMixWarning, match="rarest class"):
        model("TC", odd, G=3).fit(**QUICK | {"n_starts": 16}, R=4)


def test_subsample_is_true_or_false(data):
    with pytest.raises(ValueError, match="subsample must be True or False"):
        model("TC", data).fit(subsample=0.1)
