"""The notice that explains why an installation's first fit is slow."""

import sys
from contextlib import AbstractContextManager, nullcontext

from tqdm import tqdm

from lqmix_pm.kernels.jit.events import on_compiling

# The kernel with which each long compilation begins.
_SLOW = {"climb": "EM", "row_normals": "flexible errors"}


def watching_compilations(announce: bool) -> AbstractContextManager[None]:
    """If this block compiles, explain its long silence."""
    return on_compiling(_announce) if announce else nullcontext()


def _announce(kernel: str) -> None:
    if what := _SLOW.get(kernel):
        notice = f"Compiling {what}, once for this installation: up to half a minute."
        tqdm.write(notice, sys.stderr)
