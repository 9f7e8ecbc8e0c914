"""The two decorators that compile a function. Only this folder may use numba's internals.

It keeps kernels on disk and compiles each of them once. With LQMIX_PM_PLAIN_NUMBA=1 it is switched
off: both decorators are then `numba.njit`, and every process compiles anew.
"""

import os
from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])

# The cache knows nothing of numba's switches for debugging, so they turn this folder off too.
_IS_DEBUGGED = numba.config.DISABLE_JIT or numba.config.BOUNDSCHECK
IS_PLAIN = bool(_IS_DEBUGGED) or os.environ.get("LQMIX_PM_PLAIN_NUMBA", "") not in ("", "0")

# Reordered sums let loops vectorise. Infinities and NaNs keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: F) -> F:
    """Compile a function that Python or other kernels call, and keep its code on disk.

    Other kernels pass all its arguments, by position. If it is annotated to return None or a float,
    it is not compiled until it first runs.
    """
    options = _OPTIONS | {"forceinline": False}  # or it would inherit this from its first caller
    if IS_PLAIN:
        return cast(F, numba.njit(function, **options))
    from .cache import cached
    from .calls import Kernel

    return cast(F, cached(Kernel(function, options)))


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it, so that their loops vectorise."""
    return cast(F, numba.njit(function, forceinline=True, **_OPTIONS))
