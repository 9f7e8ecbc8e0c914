import numpy as np
import pytest

from lqmix_pm.results.inference.hypotheses import read_hypothesis

LABELS = ["beta[a]", "beta[a:b]", "zeta[1, I(t - 1)]"]
ALIASES = {"a": 0, "a:b": 1, "b:a": 1}
TERMS = {"C(k, contr.sum)": [0, 2]}

# What release 0.1.0 read. A row is the three coefficients, and then the value.
RELEASED = {
    "a": [[1, 0, 0, 0]],
    "a = -1": [[1, 0, 0, -1]],
    "a == .5": [[1, 0, 0, 0.5]],
    "a = 1e-3": [[1, 0, 0, 0.001]],
    "a = 1_000": [[1, 0, 0, 1000]],
    "2 = a + 0.5": [[-1, 0, 0, -1.5]],
    "a = -a:b": [[1, 1, 0, 0]],
    "a - -b:a": [[1, 1, 0, 0]],
    "a / -2 * 3 = 1": [[-1.5, 0, 0, 1]],
    "(a + a:b) / 2 = 3 * (1 - a)": [[3.5, 0.5, 0, 3]],
    "a = a:b = 2": [[1, -1, 0, 0], [0, 1, 0, 2]],
    "beta[a]=1,\n beta[a:b]=2": [[1, 0, 0, 1], [0, 1, 0, 2]],
    "zeta[1, I(t - 1)] = 4, zeta[1,I(t - 1)] - a": [[0, 0, 1, 4], [-1, 0, 1, 0]],
    "C(k, contr.sum)": [[1, 0, 0, 0], [0, 0, 1, 0]],
    "a:b = 1, C(k, contr.sum) = 0": [[0, 1, 0, 1], [1, 0, 0, 0], [0, 0, 1, 0]],
    ("a = 1", "a:b, a"): [[1, 0, 0, 1], [0, 1, 0, 0], [1, 0, 0, 0]],
}


@pytest.mark.parametrize("hypothesis", RELEASED, ids=str)
def test_hypothesis_is_read_as_the_release_read_it(hypothesis):
    matrix, values = read_hypothesis(hypothesis, LABELS, ALIASES, TERMS)
    assert np.c_[matrix, values].tolist() == RELEASED[hypothesis]


def test_labels_alone_are_enough():
    matrix, values = read_hypothesis("y = 2 * x + 1", ["x", "y"])
    assert (matrix.tolist(), values.tolist()) == ([[-2, 1]], [1])


@pytest.mark.parametrize(
    "hypothesis",
    [
        *("", "a =", "a,", "ab = 0", "a > 0", "a * a:b", "1 / a", "a / 0", "a ** 2", "a = 'x'"),
        *("C(k, contr.sum) = 1", "2 * C(k, contr.sum)", "a = _0_", "_7_", "a\0"),
        pytest.param("a = 1" + "0" * 400, id="huge"),
        pytest.param("-" * 20_000 + "a", id="nested"),
    ],
)
def test_anything_else_is_refused_with_the_names_that_would_do(hypothesis):
    with pytest.raises(ValueError, match=r"cannot be read.*'beta\[a:b\]'"):
        read_hypothesis(hypothesis, LABELS, ALIASES, TERMS)
