"""Cross-validation, and what a search says about its own choice."""

import numpy as np
import pandas as pd
import pytest

import lqmix_pm as lq
from tests.panels import KEYS, QUICK, panel

FEW = QUICK | {"n_starts": 2}


def searched(data, **options):
    return lq.search_lqmix("y ~ x", data, **KEYS, random_tc="~z", errors="ald", **FEW | options)


@pytest.fixture(scope="module")
def search(data):
    return searched(data, G=[1, 2], method="cv", folds=3)


def test_leaving_one_unit_out_scores_the_forecasts_of_a_fit_without_it():
    data, losses = panel("TV", 10), []
    layers = {"random_tv": "~1", "qtl": 0.3, **QUICK, "n_starts": 30, "tol": 1e-10}
    for unit, own in data.groupby("id"):
        rest = lq.lqmix("y ~ 1", data[data["id"] != unit], **KEYS, m=2, errors="ald", **layers)
        error = own["y"] - rest.predict(own)
        losses.append(np.maximum(0.3 * error, -0.7 * error))
    mean = np.concatenate(losses).mean()
    sums = np.array([(each - mean).sum() for each in losses]) / len(data)
    table = lq.search_lqmix(
        "y ~ 1", data, **KEYS, m=2, method="cv", folds=10, errors="ald", **layers
    ).table
    expected = [mean, np.sqrt(10) * sums.std(ddof=1)]
    assert table.loc[0, ["cv", "cv_se"]].tolist() == pytest.approx(expected, rel=1e-4)


def test_the_least_loss_is_chosen_whatever_the_order_of_rows_and_threads(data, search):
    table = search.table
    assert table.loc[table["cv"].idxmin(), ["chosen", "cv_gap_se"]].tolist() == [True, 0]
    other = searched(data.sample(frac=1, random_state=0), G=[1, 2], method="cv", folds=3, n_jobs=1)
    pd.testing.assert_frame_equal(other.table, table)


def test_dask_gives_the_result_of_threads(data, search):
    distributed = pytest.importorskip("distributed")
    local = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        with distributed.get_task_stream(client) as tasks:
            remote = searched(data, G=[1, 2], method="cv", folds=3, executor=client)
        assert tasks.data
    pd.testing.assert_frame_equal(remote.table, search.table, check_exact=True)


def test_more_folds_than_units_are_refused(data):
    with pytest.raises(ValueError, match="more than the 80 units"):
        searched(data, G=2, method="cv", folds=81)


def test_stability_holds_each_cells_average_also_after_loading(search, tmp_path):
    table, params = search.stability(), search.fits[2, 1].params
    expected = [
        search.fits[1, 1].average().at["z", "estimate"],
        params["pi"].values @ params["zeta"].values[:, 0],
    ]
    assert table.loc["z", ["G", "m"]].to_numpy().tolist() == [[1, 1], [2, 1]]
    assert table.loc["z", "estimate"].tolist() == pytest.approx(expected)
    assert f"{expected[1]:.4f}" in repr(search)
    search.save(tmp_path / "search.nc")
    loaded = lq.load(tmp_path / "search.nc")
    pd.testing.assert_frame_equal(loaded.stability(), table)
    assert (repr(loaded), loaded.warnings) == (repr(search), search.warnings)


@pytest.mark.parametrize(
    ("counts", "side"), [([1, 2], "larger"), ([2, 6], "smaller"), ([1, 2, 6], None), ([2], None)]
)
@pytest.mark.filterwarnings("always::lqmix_pm.LQMixWarning")
def test_a_choice_on_the_edge_of_the_range_warns(counts, side, recwarn):
    search = searched(panel("TC"), G=counts)
    notes = [str(each.message) for each in recwarn if "edge of the range" in str(each.message)]
    assert search.best.G == 2
    assert notes == search.warnings
    assert [f"a {side} one" in note for note in notes] == [True] * (side is not None)
