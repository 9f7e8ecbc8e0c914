"""Fewer runs of Python's garbage collector, for work that makes many objects and keeps them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Importing PyMC and compiling would spend a seventh of their time in the collector."""
    before = gc.get_threshold()
    if not 0 < before[0] < _NEW_OBJECTS:  # the user's own setting, or another thread's
        yield
        return
    gc.set_threshold(_NEW_OBJECTS, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
