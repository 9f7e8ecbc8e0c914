"""The two decorators that compile a function."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from lqmix_pm.kernels.compiler.cache import cached

F = TypeVar("F", bound=Callable[..., object])

# Reordered sums let loops vectorise. Infinities and NaNs keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: F) -> F:
    """Compile a function that Python or other kernels call, and keep its code on disk."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, cached(numba.njit(function, forceinline=False, **_OPTIONS)))


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it, so that their loops vectorise."""
    return cast(F, numba.njit(function, forceinline=True, **_OPTIONS))
