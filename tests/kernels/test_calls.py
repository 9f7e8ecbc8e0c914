import numba
import numpy as np
import pytest

from lqmix_pm.kernels.compiler.calls import Kernel
from lqmix_pm.kernels.compiler.decorators import loop
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.pipeline import ForKernels


def kernel(function):
    return Kernel(function, targetoptions={"nopython": True}).register()


@kernel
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


def test_a_kernel_leaves_the_steps_that_it_changed_unseen_by_other_code():
    @loop
    def second(unused, values):
        never_inline()
        return values[1]

    def call(values):
        return second(values[1:], values)

    options = {"targetoptions": {"nopython": True}, "pipeline_class": ForKernels}
    assert Kernel(call, **options)(np.arange(3.0)) == 1
    assert numba.njit(call)(np.arange(3.0)) == 1
