"""What PyTensor needs to compile a graph that calls a kernel, and to keep it on disk."""

import hashlib
import warnings
from pathlib import Path

from numba import NumbaWarning

from . import IS_PLAIN


def ignore_compiler_advice() -> None:
    """Filter out numba's advice on a graph, which is none for users."""
    warnings.simplefilter("ignore", NumbaWarning)


def cache_key(caller: str) -> str | None:
    """Return a key that changes with the kernels and with the file `caller`, or None to keep
    nothing."""
    if IS_PLAIN:
        return None
    from .cache import compiled_sources

    digest = hashlib.sha256(Path(caller).read_bytes())
    for source in compiled_sources():
        digest.update(source.read_bytes())
    return digest.hexdigest()
