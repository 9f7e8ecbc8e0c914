"""The hand-written functions and lanes, against NumPy."""

import numba
import numpy as np
import pytest

from lqmix_pm.kernels.compiler.elementary import exp, inverse_root, log
from lqmix_pm.kernels.compiler.lanes import WIDTH
from lqmix_pm.kernels.compiler.memory import load, store
from lqmix_pm.kernels.compiler.units import set_by_unit, sum_by_unit

RNG = np.random.default_rng(0)
POSITIVE = np.r_[np.exp(RNG.uniform(-600, 600, 5000)), RNG.uniform(0.5, 2, 5003)]


@pytest.mark.parametrize(
    ("ours", "theirs", "values", "digits"),
    [
        (exp, np.exp, np.r_[0.0, RNG.uniform(-299, 699, 5000), RNG.normal(size=5002)], 13),
        (log, np.log, POSITIVE, 15),
        (inverse_root, lambda x: 1 / np.sqrt(x), POSITIVE, 15),
    ],
    ids=["exp", "log", "inverse_root"],
)
def test_functions_have_the_digits_that_they_state(ours, theirs, values, digits):
    @numba.njit
    def run(values, alone, together):
        for i in range(len(values)):
            alone[i] = ours(values[i])
        for i in range(0, len(values), WIDTH):
            store(together, i, ours(load(values, i)))

    alone, together = np.full((2, len(values) + 1), -7.0)
    run(values, alone[:-1], together[:-1])
    for found in (alone, together):
        np.testing.assert_allclose(found[:-1], theirs(values), rtol=5 * 10.0**-digits)
        assert found[-1] == -7  # nothing is written beyond a row's end


def test_tiny_exponentials_are_zero():
    run = numba.njit(lambda x: exp(x))
    assert [run(x) for x in (0.0, -301.0, -1e300, -np.inf)] == [1, 0, 0, 0]


def test_sums_by_unit_hold_for_every_length():
    lengths = RNG.permutation(np.arange(1, 3 * WIDTH))
    first, values = np.r_[0, lengths.cumsum()], RNG.normal(size=lengths.sum())
    sums, spread = np.empty(len(lengths)), np.empty(len(values))

    @numba.njit
    def run(values, first, sums, spread):
        sum_by_unit(sums, values, first)
        set_by_unit(spread, sums, first)

    run(values, first, sums, spread)
    assert sums == pytest.approx(np.add.reduceat(values, first[:-1]))
    assert (spread == sums.repeat(lengths)).all()
