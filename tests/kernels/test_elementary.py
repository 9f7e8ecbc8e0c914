"""The polynomial functions, against NumPy."""

import numba
import numpy as np
import pytest

from lqmix_pm.kernels.elementary import exp, log

RNG = np.random.default_rng(0)
POSITIVE = np.r_[np.exp(RNG.uniform(-600, 600, 5000)), RNG.uniform(0.5, 2, 5003)]


@pytest.mark.parametrize(
    ("ours", "theirs", "values", "digits"),
    [
        (exp, np.exp, np.r_[0.0, RNG.uniform(-299, 699, 5000), RNG.normal(size=5002)], 13),
        (log, np.log, POSITIVE, 15),
    ],
    ids=["exp", "log"],
)
def test_functions_have_the_digits_that_they_state(ours, theirs, values, digits):
    @numba.njit
    def run(values, found):
        for i in range(len(values)):
            found[i] = ours(values[i])

    found = np.empty(len(values))
    run(values, found)
    np.testing.assert_allclose(found, theirs(values), rtol=5 * 10.0**-digits)


def test_tiny_exponentials_are_zero():
    run = numba.njit(lambda x: exp(x))
    assert [run(x) for x in (0.0, -301.0, -1e300, -np.inf)] == [1, 0, 0, 0]
