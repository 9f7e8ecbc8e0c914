"""What happens around numba's compilations, which make an installation's first fit slow."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core.event import Event, Listener, install_listener
from tqdm import tqdm

from .collecting import rare_collections

_SLOW = {"climb": "EM", "loglik_and_gradient": "flexible errors"}


class _Watcher(Listener):
    def __init__(self, announce: bool, until_the_end: ExitStack) -> None:
        self._announce, self._until_the_end = announce, until_the_end

    def on_start(self, event: Event) -> None:
        self._until_the_end.enter_context(rare_collections())
        what = _SLOW.get(event.data["dispatcher"].py_func.__name__)
        if what and self._announce:
            notice = f"Compiling {what}, once for this installation: up to half a minute."
            tqdm.write(notice, sys.stderr)

    def on_end(self, event: Event) -> None:
        pass


@contextmanager
def watching_compilations(announce: bool) -> Iterator[None]:
    """If this block compiles, spare it the garbage collector, and explain its long silence."""
    with ExitStack() as stack, install_listener("numba:compile", _Watcher(announce, stack)):
        yield
