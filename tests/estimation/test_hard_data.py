import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqmix_pm as lq
from tests.panels import KINDS, QUICK, model, panel

HARD = {
    "constant": lambda d, rng: d.assign(y=3.0),
    "zeros": lambda d, rng: d.assign(y=d["y"].abs() * (rng.random(len(d)) < 0.1)),
    "five points": lambda d, rng: d.assign(y=d["y"].round().clip(-2, 2)),
    "outlier": lambda d, rng: d.assign(y=d["y"].mask(d.index == rng.integers(len(d)), 1e12)),
    "seen once": lambda d, rng: d.groupby("id").sample(random_state=rng),
    "first occasion only": lambda d, rng: d[d["t"] == 0],
    "one unit": lambda d, rng: d.assign(id=1, t=np.arange(len(d))),
    "exact": lambda d, rng: d.assign(y=1 + d["x"]),
    "rare level": lambda d, rng: d.assign(trt=np.where(d["id"] == 0, "a", "b")),
}


@pytest.mark.parametrize("hard", HARD)
@given(st.integers(0, 10**6), st.sampled_from(list(KINDS)), st.sampled_from([0.01, 0.5, 0.99]))
@pytest.mark.slow
def test_hard_data_gives_a_sound_fit_or_a_clear_message(hard, seed, kind, qtl):
    data = HARD[hard](panel(units=25, seed=seed), np.random.default_rng(seed))
    expected = "is constant" if hard == "constant" else None
    if hard == "one unit" and "TC" in kind:
        expected = "more components than there are units"
    if hard in ("seen once", "first occasion only") and "TV" in kind:
        expected = "is seen at two occasions"
    if expected:
        with pytest.raises(ValueError, match=expected):
            model(kind, data, qtl=qtl).fit()
        return
    fit = model(kind, data, qtl=qtl).fit(seed=seed, n_starts=5, R=8, n_jobs=1)
    table = fit.coef_table().drop(columns=["z", "p"], errors="ignore")
    assert np.isfinite(table.select_dtypes("float64")).all(axis=None)
    assert np.isfinite([fit.loglik, *fit.predict(), *fit.residuals()]).all()
    assert "se" in table or fit.warnings
    assert not re.search(r"\bnan\b", str(fit.summary()), re.IGNORECASE)


def test_outlier_of_1e12_leaves_a_plain_regression_where_a_mild_one_does(data):
    fits = [
        lq.lqr("y ~ x + trt", data.assign(y=data["y"].mask(data.index == 7, size)), se=False)
        for size in (100, 1e12)
    ]
    assert fits[1].params["beta"].values == pytest.approx(fits[0].params["beta"].values, abs=1e-8)
    assert "One observation makes up most of sigma" in fits[1].warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zeta": [[0.0], [0.0]]}, r"Components 1 and 2 are duplicates.*Try G=1"),
        (
            {"alpha": [[0.0], [0.0]], "gamma": [[0.5, 0.5]] * 2, "delta": [0.5, 0.5]},
            "States 1 and 2 are duplicates",
        ),
        ({"alpha": [[0.0], [1e4]]}, r"State 2 is empty.*Try m=1"),
        ({"zeta": [[0.0], [1e4]]}, r"Component 2 is empty.*Try G=1"),
        ({"gamma": [[1.0, 0.0], [0.3, 0.7]]}, r"on the boundary, at zero: gamma\[1, 2\].*try"),
    ],
)
def test_doubtful_maximum_gets_a_warning_that_says_what_to_try(data, fit, changes, message):
    with pytest.warns(lq.LQMixWarning, match=message):
        model(data=data).fit(init=dict(fit.params) | changes, n_starts=1, max_iter=1, se=False)


def test_collapsing_sigma_and_zero_standard_errors_are_reported(data):
    scale = data.assign(y=(data["y"] > 0) * 1.0)
    fit = model("TV", scale).fit(**QUICK | {"se": True, "R": 10})
    assert any("sigma is collapsing" in note for note in fit.warnings)
    assert any("standard error is zero" in note for note in fit.warnings)


def test_sound_fit_has_no_warnings(fit):
    assert fit.warnings == []
    assert fit.converged
