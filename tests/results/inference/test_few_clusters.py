"""Intervals and tests count the clusters that stand behind each term."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lqmix_pm as lq
from simulations.clusters import clustered_panel, with_placebo

FEW = {"group": "id", "cluster": "site", "R": 60, "seed": 1, "progressbar": False}


def trial(sites, treated):
    """Return equal sites, in each of which the times are the same."""
    rng = np.random.default_rng(0)
    return with_placebo(clustered_panel(sites, rng), treated, rng)


def multiple(table):
    return np.asarray((table["upper"] - table["lower"]) / 2 / table["se"])


def t_multiple(clusters, level=0.95):
    return stats.t.ppf(0.5 + level / 2, clusters - 1) * np.sqrt(clusters / (clusters - 1))


@pytest.fixture(scope="module")
def fits():
    return lq.lqr("y ~ t + placebo", trial(6, 3), qtl=[0.3, 0.7], **FEW)


def test_equal_clusters_give_a_t_on_one_less_than_their_number(fits):
    fit = fits[0.3]
    row = fit.coef_table(0.9).loc["beta[t]"]
    assert multiple(row) == pytest.approx(t_multiple(6, 0.9))
    p = 2 * stats.t.sf(abs(row["z"]) * np.sqrt(5 / 6), 5)
    assert (row["p"], fit.wald("t").p) == pytest.approx((p, p))
    for table in (
        fit.average().loc[["t", "placebo"]],
        fit.lincom("2 * placebo"),
        fit.contrast("placebo", (0, 1)),
        fits.difference("placebo", 0.7, 0.3),
    ):
        assert multiple(table) == pytest.approx(t_multiple(6))
    assert (multiple(fits.bands("placebo")) >= t_multiple(6) - 1e-9).all()
    assert "5 degrees of freedom" in str(fit.summary())


def test_a_test_across_quantiles_agrees_with_the_interval_of_their_difference(fits):
    level = 1 - fits.test_equal("placebo").p
    ends = fits.difference("placebo", 0.7, 0.3, level=level)[["lower", "upper"]]
    assert np.abs(ends.to_numpy()).min() == pytest.approx(0, abs=1e-7)


def test_a_joint_test_is_hotellings_on_the_clusters(fits):
    test = fits[0.3].wald("t, placebo")
    assert test.p == pytest.approx(stats.f.sf(test.statistic * (5 / 6) * 4 / (2 * 5), 2, 4))
    with pytest.raises(ValueError, match="4 restrictions, but the 3 clusters"):
        data = clustered_panel(3, np.random.default_rng(0), occasions=5)
        lq.lqr("y ~ C(t)", data, **FEW).wald("C(t)")


def test_percentile_intervals_widen_as_much_as_normal_ones(fits):
    draws = fits[0.3].idata["posterior"]["beta"].values[0, :, 1]
    width = np.ptp(np.quantile(draws, [0.025, 0.975], method="weibull"))
    row = fits[0.3].average(method="percentile").loc["t"]
    assert row["upper"] - row["lower"] == pytest.approx(
        width * t_multiple(6) / stats.norm.isf(0.025)
    )


def test_few_units_count_as_few_clusters_do():
    data = clustered_panel(1, np.random.default_rng(0), units=7, occasions=8)
    fit = lq.lqr("y ~ t", data, **FEW | {"cluster": None})
    assert multiple(fit.average()) == pytest.approx(t_multiple(7))


def test_each_stratum_costs_a_degree_of_freedom():
    data = trial(8, 4).assign(pair=lambda d: d["site"] // 2)
    fit = lq.lqr("y ~ t", data, strata="pair", **FEW)
    assert multiple(fit.average()) == pytest.approx(stats.t.ppf(0.975, 8 - 4))


def test_a_term_with_few_treated_clusters_has_few_degrees_of_freedom_and_no_other_does(tmp_path):
    fit = lq.lqr("y ~ t + placebo", trial(40, 4), **FEW)
    # A difference of two means weighs each cluster by one over the size of its arm.
    variance = np.repeat([1 / 4**2, 1 / 36**2], [4, 36])
    effective = variance.sum() ** 2 / np.sum(variance**2)
    fit.save(tmp_path / "fit.nc", rows=False)
    for each in (fit, lq.load(tmp_path / "fit.nc")):
        assert multiple(each.average())[1:] == pytest.approx(
            [t_multiple(40), t_multiple(effective)]
        )
    assert multiple(fit.contrast("placebo", (0, 1))) == pytest.approx(t_multiple(effective))


def test_unequal_weights_leave_kishs_effective_number():
    data = trial(10, 5).assign(w=lambda d: 1.0 + d["site"])
    variance = np.arange(1, 11) ** 2
    fit = lq.lqr("y ~ 1", data, weights="w", **FEW)
    effective = variance.sum() ** 2 / np.sum(variance**2)
    assert multiple(fit.average()) == pytest.approx(t_multiple(effective))


def test_an_older_file_counts_its_units_with_or_without_its_rows():
    saved = Path(__file__).parents[1] / "saved" / "format3"
    for name in ("transforms", "no-rows"):
        fit = lq.load(saved / f"{name}.nc")
        assert (multiple(fit.average()) >= t_multiple(fit.n_units) - 1e-9).all()


def test_a_lone_cluster_in_a_stratum_stops_only_the_bootstrap():
    data = trial(7, 3).assign(pair=lambda d: (d["site"] + 1) // 2 + 10)
    fit = lq.lqr("y ~ t", data, strata="pair", **FEW, se=False)
    pd.testing.assert_frame_equal(fit.average(), lq.lqr("y ~ t", data, se=False).average())
    for resample in (fit.bootstrap, lambda: lq.lqr("y ~ t", data, strata="pair", **FEW)):
        with pytest.raises(ValueError, match="Stratum 10 of 'pair' has a single cluster"):
            resample()
