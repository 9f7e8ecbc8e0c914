"""Maxima on the bundled wages, so that the search is tested where the reference data is absent."""

import numpy as np
import pytest
from scipy.optimize import linprog

import lqmix_pm as lq
from tests import oracle

FORMULA = "lwage ~ educ + exper + union"


@pytest.fixture(scope="module")
def wages():
    """The first four years: few enough for the oracle to enumerate the paths."""
    data = lq.datasets.wages().query("year < 1984")
    return data.assign(id=data["nr"], t=data["year"] - 1980)


@pytest.mark.parametrize("qtl", [0.1, 0.5])
def test_plain_regression_reaches_the_linear_programs_optimum(wages, qtl):
    x, y = wages[["educ", "exper", "union"]].assign(one=1).to_numpy(), wages["lwage"].to_numpy()
    # The dual of quantile regression: its maximum is the least check loss.
    loss = -linprog(-y, A_eq=x.T, b_eq=np.zeros(4), bounds=(qtl - 1, qtl)).fun
    expected = len(y) * (np.log(qtl * (1 - qtl) / (loss / len(y))) - 1)
    assert lq.lqr(FORMULA, wages, qtl=qtl, se=False).loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "best"),
    [
        ({"random_tc": "~1", "G": 3, "qtl": 0.5}, -984.25658),
        ({"random_tv": "~1", "m": 2, "qtl": 0.25}, -1424.87862),
        ({"random_tc": "~exper", "random_tv": "~1", "G": 2, "m": 2, "qtl": 0.25}, -1272.49984),
    ],
    ids=["TC", "TV", "TCTV"],
)
@pytest.mark.slow
def test_default_search_reaches_the_best_known_maximum(wages, model, best):
    fit = lq.lqmix(
        FORMULA,
        wages,
        group="id",
        time="t",
        **model,
        se=False,
        seed=1,
        progressbar=False,
        errors="ald",
    )
    assert fit.loglik == pytest.approx(best, abs=1e-4)
    enumerated = oracle.loglik(fit.params, wages, {"lwage": model["qtl"]})
    assert enumerated == pytest.approx(fit.loglik, abs=1e-7)
