"""When responses on a grid count as rounded without being asked."""

import json

import numpy as np
import pytest

import lqmix_pm as lq
from lqmix_pm.cli import main
from lqmix_pm.results import prepared
from tests.flexible.small import COMPONENTS, ONE_KERNEL, QUIET, fitted, levels
from tests.panels import KEYS


def scores(step=1.0, units=80):
    data = levels(remainder=3, units=units)
    return data.assign(y=(data["y"] / step).round() * step)


def assumed(data, formula="y ~ x", **options):
    return lq.LQMix(formula, data, **COMPONENTS | options)._prepared.panel.spec.step(0)


@pytest.mark.parametrize(("step", "expected"), [(0.37, 0), (0.43, 0.43), (2, 2)])
def test_a_step_counts_from_four_tenths_of_the_spread_within_units(step, expected):
    assert assumed(scores(step, 1000)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"rounded": False},
        {"errors": "ald"},
        {"random_tc": None, "G": None},
        {"random_tc": None, "G": None, "errors": "flexible"},
    ],
    ids=["declined", "ALD", "plain", "plain and flexible"],
)
def test_nothing_is_assumed_where_it_is_declined_or_the_model_is_the_papers(options):
    assert assumed(scores(), **options) == 0


def test_two_values_are_no_grid():
    assert assumed(scores().assign(y=lambda rows: (rows["y"] > 0) * 1)) == 0


@pytest.mark.parametrize(("usual", "expected"), [(5, 1), (500, 0)])
def test_a_step_is_measured_on_the_scale_of_the_left_side(usual, expected):
    counts = levels().assign(y=lambda rows: np.ceil(usual * np.exp(0.3 * rows["y"])))
    assert assumed(counts, "log(y) ~ x") == expected


def test_it_is_decided_once_and_said_once(monkeypatch, tmp_path):
    calls, decide = [], prepared.coarse_steps
    monkeypatch.setattr(prepared, "coarse_steps", lambda panel: calls.append(1) or decide(panel))
    options = {"G": 1, "qtl": [0.25, 0.75], "se": True, "R": 2}
    fits = fitted(scores(2, 40), **options)
    fits.save(tmp_path / "fits.nc")
    longer = lq.load(tmp_path / "fits.nc").bootstrap(3)
    assert len(calls) == 1
    assert "effects are on the scale beneath" in str(longer.summary())
    assert "rounded=" not in " ".join(longer.warnings)
    assert fits.params.equals(fitted(scores(2, 40), **options, rounded=2).params)


def test_all_cells_of_a_search_share_it():
    model = KEYS | ONE_KERNEL | QUIET | {"random_tc": "~1", "effects": "discrete"}
    search = lq.search_lqmix("y ~ x", scores(2, 40), **model, G=[1, 2])
    assert ["rounded=2" in str(fit.summary()) for fit in search.fits.values()] == [True, True]


def test_the_command_can_decline(tmp_path, capsys):
    scores(2, 40).to_csv(tmp_path / "data.csv", index=False)
    model = ["--formula", "y ~ x", "--group", "id", "--time", "t", "--random-tc", "~1", "-G", "1"]
    law = ["--sigma", "~1", "--kernels", "1", "--seed", "1", "--n-starts", "2", "--no-se", "--json"]
    assert main(["fit", str(tmp_path / "data.csv"), *model, *law, "--no-rounded"]) == 0
    exact = fitted(scores(2, 40), G=1, rounded=False)
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(exact.loglik)
