"""Count the arrays that compiled code has allocated and not freed."""

import gc
from contextlib import contextmanager

from numba.core.runtime import _nrt_python, rtsys


def in_use():
    counts = rtsys.get_allocation_stats()
    return counts.mi_alloc - counts.mi_free


@contextmanager
def nothing_leaks():
    gc.disable()  # it might free an earlier test's arrays
    _nrt_python.memsys_enable_stats()
    try:
        before = in_use()
        yield
        assert in_use() == before
    finally:
        _nrt_python.memsys_disable_stats()
        gc.enable()
