"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from lqmix_pm.kernels.jit.cache import cached

from .calls import Kernel, Step
from .pipeline import ForKernels, ForSteps

F = TypeVar("F", bound=Callable[..., object])

# Reordered sums let loops vectorise. Infinities and NaNs keep their meaning.
_OPTIONS: dict[str, bool | str | set[str]] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a function would inherit it from its first caller
}


def kernel(function: F) -> F:
    """Compile a function that Python or kernels call, and cache it on disk."""
    return _cached(Kernel, function)


def apart(function: F) -> F:
    """Compile a `kernel` that only kernels call, with a version for each number that they write
    out. It suits a branch that many models never take."""
    return _cached(_Apart, function, no_cpython_wrapper=True)


class _Apart(Kernel):
    takes_literals = True


def _cached(kind: type[Kernel], function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    settings = _OPTIONS | options
    return cast(
        F, cached(kind(function, targetoptions=settings, pipeline_class=ForKernels).register())
    )


def step(function: F) -> F:
    """Compile a function that only kernels may call: it is linked into them."""
    return _linked(function)


def loop(function: F) -> F:
    """Compile a `step` that allocates nothing, so that it need not count references."""
    return _linked(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a `loop` into each caller, so that a constant argument unrolls its loops."""
    return _linked(function, _nrt=False, forceinline=True)


def _linked(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    settings = {**_OPTIONS, **options, "no_cpython_wrapper": True}
    return cast(F, Step(function, targetoptions=settings, pipeline_class=ForSteps))
