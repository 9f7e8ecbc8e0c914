"""What we write in numba's place must do as Python does, and free all that it allocates."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from lqmix_pm.kernels.compiler.calls import Kernel
from lqmix_pm.kernels.compiler.decorators import step
from lqmix_pm.kernels.compiler.pipeline import ForKernels
from tests.allocations import in_use, nothing_leaks


def compiled(function):
    return Kernel(function, targetoptions={"nopython": True}, pipeline_class=ForKernels)


def test_ranges_count_as_pythons():
    def digest(start, stop, by):
        total = 0
        for one in range(stop):
            for two in range(start, stop):
                for three in range(start, stop, by):
                    total = (7 * total + one + 2 * two + 3 * three + 1) % 1009
        for four in range(start, stop, by):
            total = (7 * total + four) % 1009
            four += 5
        return total

    ours = compiled(digest)
    for bounds in itertools.product((-4, 0, 3, 7), (-3, 0, 3, 8), (-3, -1, 1, 2, 20)):
        assert ours(*bounds) == digest(*bounds)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float64, np.int64, np.int32])
def test_indices_reach_what_numpys_do(order, dtype):
    def reach(cube, i, j, k):
        cube[i, j, k] += 100
        cube[i][j, np.uint64(1)] = 7.0
        cube[0, j] = 3
        return cube[i, j, k], cube[i], cube[i, j], cube[i, j, 1:], len(cube[i]), cube[i].size

    ours = compiled(reach)
    for place in itertools.product((-2, 1), (-1, 0, 2), (-4, -1, 3)):
        cubes = [np.arange(24, dtype=dtype).reshape(2, 3, 4).copy(order) for _ in range(2)]
        np.testing.assert_equal(ours(cubes[0], *place), reach(cubes[1], *place))
        np.testing.assert_equal(*cubes)


def test_min_and_max_treat_nan_and_mixed_types_as_python_does():
    def extremes(a, b):
        return min(a, b), max(a, b), max(a, 1), min(a, b, 0.5)

    ours = compiled(extremes)
    for pair in itertools.product((-1.5, 2.0, np.nan, np.inf), repeat=2):
        np.testing.assert_equal(ours(*pair), extremes(*pair))


def test_new_arrays_are_numpys_and_absurd_ones_are_refused():
    def make(rows, columns):
        return np.zeros((rows, 2, columns)), np.zeros(rows, np.int64), np.empty((rows, columns))

    def layout(array):
        return array.shape, array.dtype, array.strides if array.size else None

    ours = compiled(make)
    for shape in ((3, 5), (0, 5), (3, 0)):
        assert list(map(layout, ours(*shape))) == list(map(layout, make(*shape)))
        np.testing.assert_equal(ours(*shape)[:2], make(*shape)[:2])
    for shape in ((-1, 5), (3, -1), (2**40, 2**40), (2**30, 2**29)):
        with pytest.raises(MemoryError):
            ours(*shape)


def test_a_kernel_aligns_its_stack_to_a_line_of_the_cache():
    ours = compiled(lambda value: 2.0 * value)
    assert ours(1.5) == 3.0
    assert "alignstack=64" in ours.inspect_llvm(ours.signatures[0])


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


def fresh(value):
    result = np.empty((2, 3))
    for k in range(3):
        result[0, k], result[1, k] = value, value + k
    return result


_fresh = step(fresh)


def juggle(given, turns):
    """Views outlive the turn that made their array, and new arrays take the place of old ones."""
    once = _fresh(-1.0)
    pair, oldest = Pair(given[0], once[1]), given[1]
    for turn in range(turns):
        new = _fresh(turn + 0.0)
        if turn == 1:
            oldest = new[1]
        if turn == 5:
            return Pair(oldest, new[0]), once
        pair = Pair(pair.right, new[1, :] if turn % 3 else once[0])
        given[0, 0] += pair.left[2] + oldest[1]
    if turns == 2:
        once = _fresh(9.0)
    return Pair(pair.left, oldest), once


def test_views_keep_their_arrays_and_nothing_leaks(monkeypatch):
    ours = compiled(juggle)
    ours(fresh(0.0), 0)
    monkeypatch.setitem(globals(), "_fresh", fresh)
    for turns in range(8):
        with nothing_leaks():
            before, given = in_use(), (fresh(4.0), fresh(4.0))
            result = ours(given[0], turns)
            ours(fresh(77.0), 7)  # this would reuse memory that was freed too soon
            assert in_use() > before
            np.testing.assert_equal(result, juggle(given[1], turns))
            np.testing.assert_equal(*given)
            del result
