import numpy as np
import pytest

import lqmix_pm as lq
from tests.plots.test_plotted_numbers import assert_close, bars, named


def test_unit_effects_are_drawn_in_order_with_their_intervals(normal):
    ax, table = lq.plots.unit_effects(normal), normal.unit_effects().sort_values("estimate")
    assert_close(ax.lines[0].get_ydata(), table["estimate"])
    assert_close(bars(ax.collections[0]), np.c_[1:151, table[["lower", "upper"]]])


def test_retention_is_the_share_of_each_component_that_stays(leaving):
    data, fit = leaving
    lines, seen = named(lq.plots.retention(fit)), data.pivot(index="id", columns="t", values="seen")
    assert_close(lines["All units"].get_ydata(), seen.mean())
    for number, share in fit.component_probabilities().items():
        assert_close(lines[f"Component {number}"].get_ydata(), share @ seen / share.sum())


def test_censored_points_are_marked(censored):
    data, fit = censored
    ax = lq.plots.trajectories(fit)
    assert "Censored below" in named(ax)
    marks = [each for each in ax.collections if max(getattr(each, "_sizes", [0])) > 4]
    assert set(np.concatenate([each.get_offsets()[:, 1] for each in marks])) == {data["y"].min()}
    heights, edges, _ = named(lq.plots.errors(fit))["Of them censored"].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.25, abs=0.005)
