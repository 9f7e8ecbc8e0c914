"""What PyTensor needs to keep on disk a compiled graph that calls a kernel."""

import hashlib
from pathlib import Path

from . import IS_PLAIN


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
