"""Hear of compilations as they begin."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core.event import Event, Listener, install_listener


class _Caller(Listener):
    def __init__(self, callback: Callable[[str], None]) -> None:
        self._callback = callback

    def on_start(self, event: Event) -> None:
        self._callback(event.data["dispatcher"].py_func.__name__)

    def on_end(self, event: Event) -> None:
        pass


def on_compiling(callback: Callable[[str], None]) -> AbstractContextManager[None]:
    """Within this block, call `callback` with the name of each function that numba compiles."""
    return install_listener("numba:compile", _Caller(callback))
