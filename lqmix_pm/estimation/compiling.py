"""The notice that explains why an installation's first fit is slow."""

import sys
from contextlib import AbstractContextManager, nullcontext

from lqmix_pm.kernels.jit.events import on_compiling
from lqmix_pm.progress import is_shown

# The kernel with which each long compilation begins.
_SLOW = {"climb": "EM", "row_normals": "flexible errors"}


def watching_compilations() -> AbstractContextManager[None]:
    """If this block compiles, explain its long silence."""
    return on_compiling(_announce) if is_shown() else nullcontext()


def _announce(kernel: str) -> None:
    if what := _SLOW.get(kernel):
        notice = f"Compiling {what}, once for this installation: up to half a minute."
        print(f"\r{notice}", file=sys.stderr)  # over any line of progress
