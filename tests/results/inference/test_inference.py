from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import lqmix_pm as lq
from lqmix_pm.data.panel import read_panel
from lqmix_pm.data.specification import specify
from lqmix_pm.results.prepared import Prepared
from tests.panels import KEYS, KINDS, QUICK, reference_case

BOTH = {"random_tc": "~z", "random_tv": "~1"}


def test_summary_shows_the_fit(fit):
    text, sd = str(fit.summary()), np.sqrt(lq.ald.variance(float(fit.params["sigma"]), 0.5))
    for part in (
        f"{fit.loglik:.3f}",
        f"{fit.bic:.3f}",
        f"{sd:.4f}",
        "drop out",
        f"{fit.n_at_best} of 12 starts",
    ):
        assert part in text
        assert part in fit.summary()._repr_html_()


def test_wald_statistic_is_the_quadratic_form(fit):
    names = ["beta[x]", "beta[trt]", "zeta[1, z]", "zeta[2, z]"]
    matrix, cov = np.array([[1, -2, 0, 0], [0, 0, 1, 1]]), fit.cov().loc[names, names].to_numpy()
    gap = matrix @ fit.coef_table().loc[names, "estimate"] - [2, 0]
    test = fit.wald("x - 2 * trt = 2, zeta[1, z] = -zeta[2,z]")
    assert test.statistic == pytest.approx(gap @ np.linalg.solve(matrix @ cov @ matrix.T, gap))
    assert (test.df, test.p) == (2, pytest.approx(stats.chi2.sf(test.statistic, 2), abs=0.03))
    for bad, message in (
        ("age = 0", "cannot be read"),
        ("x * trt = 0", "cannot be read"),
        ("x, x", "repeats"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.wald(bad)


def test_term_alone_tests_all_its_columns(data):
    fit = lq.lqr("y ~ C(t)", data, seed=1)
    assert fit.wald("C(t)")[1:] == pytest.approx(
        fit.wald([f"C(t)[T.{t}] = 0" for t in range(1, 5)])[1:]
    )


def test_quantiles_share_their_draws_and_can_be_compared(data, fit):
    fits = lq.lqmix(
        "y ~ x + trt",
        data,
        **KEYS,
        **KINDS["TCTV"],
        qtl=[0.5, 0.49],
        errors="ald",
        **QUICK | {"se": True, "R": 60},
    )
    xr.testing.assert_equal(fits.se.sel(qtl=0.5, drop=True), fit.se)
    slopes = fits.idata.posterior["beta"].sel(fixed_term="x").values[0]
    assert np.corrcoef(slopes.T)[0, 1] > 0.9
    gap = float(fits.params["beta"][1, 0] - fits.params["beta"][0, 0])
    assert fits.test_equal("x").statistic == pytest.approx(
        gap**2 / np.mean((np.diff(slopes) - gap) ** 2)
    )
    with pytest.raises(ValueError, match="Only fixed effects"):
        fits.test_equal("zeta[1, z]")


def test_effect_that_differs_by_quantile_is_found_and_crossings_are_sorted_away():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 2000))
    fits = lq.lqr(
        "y ~ x + z",
        {"x": x, "z": z, "y": z + (0.2 + x) * rng.normal(size=2000)},
        qtl=[0.1, 0.5, 0.9],
        seed=1,
    )
    assert fits.test_equal("x").p < 1e-6 < 0.001 < fits.test_equal("z").p
    new = pd.DataFrame({"x": [0.5, -3], "z": 0})
    raw = fits.predict(new, rearrange=False)
    assert raw.iloc[1].is_monotonic_decreasing
    assert fits.crossings(new).index.tolist() == [1]
    assert fits.predict(new).to_numpy() == pytest.approx(np.sort(raw))
    for read in (lambda f: f.predict_interval(new), lambda f: f.curve("x", at=[0.5, -3])):
        own = np.array([read(each)[["estimate", "lower", "upper"]] for each in fits.values()])
        found = read(fits)[["estimate", "lower", "upper"]].to_numpy().reshape(own.shape)
        assert (np.diff(own[:, 1, 0]) < 0).all()
        assert found == pytest.approx(np.sort(own, axis=0))


@pytest.mark.parametrize(
    "options", [{}, {"random_tc": "~1"}, {"membership": "~trt", "transition": "~x"}]
)
def test_loglik_never_falls_as_a_search_grows(data, options):
    settings = QUICK | {"n_starts": 1, "max_iter": 3}  # far too little to get there otherwise
    search = lq.search_lqmix(
        "y ~ x",
        data,
        **KEYS,
        **BOTH | options,
        G=[1, 2, 4],
        m=range(1, 4),
        errors="ald",
        **settings,
    )
    heights = search.table.pivot(index="G", columns="m", values="loglik").to_numpy()
    assert min(np.diff(heights, axis=0).min(), np.diff(heights, axis=1).min()) > -1e-7


@pytest.mark.parametrize("method", ["bic", "aic", "icl", "lk"])
def test_search_chooses_by_its_criterion_and_bootstraps_only_the_choice(data, method):
    search = lq.search_lqmix(
        "y ~ x + trt",
        data,
        **KEYS,
        **BOTH,
        G=range(1, 4),
        m=range(1, 4),
        method=method,
        errors="ald",
        **QUICK | {"se": True, "R": 5},
    )
    score = -search.table["loglik"] if method == "lk" else search.table[method]
    best = tuple(search.table.loc[score.idxmin(), ["G", "m"]])
    assert [cell for cell, fit in search.fits.items() if fit.n_replicates] == [best]
    assert search.best is search.fits[best]
    assert any("edge of the range" in note for note in search.warnings) == (3 in best)
    assert method != "bic" or best == (2, 2)


def test_failed_cell_does_not_lose_the_rest(data):
    with pytest.warns(lq.LQMixWarning, match="G=90, m=1 failed"):
        search = lq.search_lqmix(
            "y ~ x", data, **KEYS, random_tc="~z", G=[1, 2, 90], errors="ald", **QUICK
        )
    assert list(search.fits) == [(1, 1), (2, 1)]
    assert "more components" in search.table["error"].iloc[2]
    with pytest.raises(ValueError, match="'age', which is not a column"):
        lq.search_lqmix("y ~ age", data, **KEYS, random_tc="~z", G=[1, 2], errors="ald")


@pytest.mark.parametrize("name", ["pain-tc-intercept", "pain-tc-slope", "pain-tv", "pain-tctv"])
def test_searches_on_pain_are_at_least_as_good_as_the_papers(pain, name):
    case, model = reference_case(name)
    call = case["call"] | {count: range(1, case["call"][count] + 1) for count in "Gm"}
    papers_bic = -2 * case["paper_loglik"] + model.fit(**QUICK).npar * np.log(83)
    assert (
        lq.search_lqmix(data=pain, **call, seed=1, se=False, errors="ald").best.bic
        <= papers_bic + 1e-3
    )


@pytest.mark.parametrize("errors", ["ald", "flexible"])
def test_model_resized_or_moved_equals_one_that_is_read_afresh(data, errors):
    def prepared(**sizes):
        both = {"random_tc": "~x", "random_tv": "~1", "transition": "~x", "errors": errors}
        return Prepared.of(specify("y ~ x + trt", **KEYS, **both, **sizes), data)

    lent, own = prepared(G=2, m=2).resized(4, 3).at(0.8), prepared(G=4, m=3, qtl=0.8)
    assert (lent.panel.spec, lent.counts) == (own.panel.spec, own.counts)
    assert lent.layout.npar == own.layout.npar
    np.testing.assert_equal(astuple(lent.problem), astuple(own.problem))
    with pytest.raises(ValueError, match="more components than there are units"):
        own.resized(1000, 2)


def test_search_reads_its_table_once_for_each_kind_of_model(data, monkeypatch):
    kinds = []

    def counted(spec, table):
        kinds.append(spec.kind)
        return read_panel(spec, table)

    monkeypatch.setattr("lqmix_pm.results.prepared.read_panel", counted)
    model = KEYS | {"random_tc": "~x", "random_tv": "~1", "G": [1, 2, 3], "m": [1, 2, 3]}
    search = lq.search_lqmix("y ~ x", data, **model, n_starts=1, se=False, errors="ald")
    assert (len(search.table), sorted(kinds)) == (9, ["HOM", "TC", "TCTV", "TV"])
