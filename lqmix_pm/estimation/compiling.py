"""What happens around numba's compilations, which make an installation's first fit slow."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from numba.core.event import Event, Listener, install_listener
from tqdm import tqdm

from .collecting import rare_collections

_SLOW = {"climb": "EM", "loglik_and_gradient": "flexible errors"}


class Needs(NamedTuple):
    """What decides which kernels a fit will reach."""

    m: int
    is_flexible: bool


class _Watcher(Listener):
    def __init__(self, announce: bool, needs: Needs | None, until_the_end: ExitStack) -> None:
        self._announce, self._needs, self._until_the_end = announce, needs, until_the_end

    def on_start(self, event: Event) -> None:
        self._until_the_end.enter_context(rare_collections())
        kernel = event.data["dispatcher"]
        what = _SLOW.get(kernel.py_func.__name__)
        if what and self._announce:
            notice = f"Compiling {what}, once for this installation: up to half a minute."
            tqdm.write(notice, sys.stderr)
        if what and self._needs and kernel.stats.cache_path:  # the two meet only on disk
            needs, self._needs = self._needs, None
            with suppress(OSError):  # this process then compiles everything itself
                self._until_the_end.enter_context(_rehearsing(needs))

    def on_end(self, event: Event) -> None:
        pass


@contextmanager
def watching_compilations(announce: bool, needs: Needs | None = None) -> Iterator[None]:
    """If this block compiles, spare it the garbage collector, and explain its long silence.

    Given its `needs`, a second process shares the work: numba compiles on one thread only.
    """
    with ExitStack() as stack, install_listener("numba:compile", _Watcher(announce, needs, stack)):
        yield


@contextmanager
def _rehearsing(needs: Needs) -> Iterator[None]:
    if not Path(sys.executable or "").name.lower().startswith("python"):
        raise FileNotFoundError("Python is embedded in another program.")
    code = (
        "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]\n"
        f"from {__package__}.rehearsal import rehearse; rehearse{int(needs.m), needs.is_flexible}"
    )
    command, quiet = [sys.executable, "-c", code, *map(str, sys.path)], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()
