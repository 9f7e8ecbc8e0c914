import numba
import numpy as np
import pytest

from lqmix_pm.kernels.jit.calls import Kernel


def uncached(function):
    return Kernel(function, {})


@uncached
def double(values) -> None:
    if len(values) == 0:
        raise ValueError("It is empty.")
    values[0] *= 2


@numba.njit
def double_if(values, wanted):
    if wanted:
        double(values)
    return values.sum()


def test_a_kernel_compiles_when_it_first_runs_and_passes_its_errors_on():
    assert double_if(np.ones(2), False) == 2
    assert not double.signatures
    assert double_if(np.ones(2), True) == 3
    with pytest.raises(ValueError, match="It is empty"):
        double_if(np.ones(0), True)
