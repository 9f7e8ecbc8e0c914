"""The notice that explains why an installation's first fit is slow."""

import sys
from contextlib import AbstractContextManager, nullcontext

from numba.core.event import Event, Listener, install_listener
from tqdm import tqdm

_SLOW = {"climb": "EM", "loglik_and_gradient": "flexible errors"}


class _Announcer(Listener):
    def on_start(self, event: Event) -> None:
        if what := _SLOW.get(event.data["dispatcher"].py_func.__name__):
            notice = f"Compiling {what}, once for this installation: up to half a minute."
            tqdm.write(notice, sys.stderr)

    def on_end(self, event: Event) -> None:
        pass


def watching_compilations(announce: bool) -> AbstractContextManager[None]:
    """If this block compiles, explain its long silence."""
    return install_listener("numba:compile", _Announcer()) if announce else nullcontext()
