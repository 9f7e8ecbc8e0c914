"""Keep freed memory at hand while a worker runs our tasks.

Dask tells glibc to return it to the system at once. Every scratch array of every iteration then
faults in fresh pages, which triples the time of a large replicate.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# mallopt's number for each setting, and the highest value that glibc would reach by itself.
_SETTINGS = {"MALLOC_TRIM_THRESHOLD_": (-1, 64 << 20), "MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20)}
_DEFAULT = 128 << 10


@contextmanager
def reusing_memory() -> Iterator[None]:
    if "MALLOC_TRIM_THRESHOLD_" not in os.environ or platform.libc_ver()[0] != "glibc":
        yield
        return
    mallopt = ctypes.CDLL(None).mallopt
    for number, highest in _SETTINGS.values():
        mallopt(number, highest)
    try:
        yield
    finally:
        for name, (number, _) in _SETTINGS.items():
            given = os.environ.get(name, "")
            mallopt(number, min(int(given), 2**31 - 1) if given.isdecimal() else _DEFAULT)
