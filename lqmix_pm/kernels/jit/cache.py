"""numba's disk cache, keyed on the source of all the kernels.

numba watches only a function's own file, yet compiles into it what it calls from other files.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys


def _sources(place: Traversable) -> Iterator[Traversable]:
    if place.is_dir() and place.name != "__pycache__":
        for entry in sorted(place.iterdir(), key=lambda entry: entry.name):
            yield from _sources(entry)
    elif place.name.endswith(".py") and place.is_file():
        yield place


def compiled_sources() -> list[Traversable]:
    """Return every file that a kernel's machine code can depend on."""
    package = files("lqmix_pm")
    return [*_sources(package / "kernels"), *_sources(package / "data" / "arrays.py")]


def _source_key() -> str:
    digest = hashlib.sha256()
    for source in compiled_sources():
        digest.update(source.name.encode() + hashlib.sha256(source.read_bytes()).digest())
    return digest.hexdigest()[:16]


_PREFIX, _KEY = "lqmix_pm-", _source_key()


class _KeyedNames(CompileResultCacheImpl):
    # In the name, not in the index: numba writes a new index before it replaces the old code, and
    # a second process could read between the two.
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_PREFIX}{_KEY}-{super().get_filename_base(fullname, abiflags)}"


class _CheckedFiles(IndexDataCacheFile):
    """Files that count as absent if they are damaged, as after a crash or on a full disk."""

    def save(self, key: object, data: object) -> None:
        self._signature = hashlib.sha256(repr(key).encode()).hexdigest()[:12]
        super().save(key, data)

    def _data_name(self, number: int) -> str:
        # numba numbers them as they come, so two processes could give two signatures one file.
        return super()._data_name(number).removesuffix("nbc") + f"{self._signature}.nbc"

    def _load_index(self) -> dict:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}

    def _save_data(self, name: str, data: object) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _load_data(self, name: str) -> object:
        stored = Path(self._data_path(name)).read_bytes()
        checksum, content = stored[:32], stored[32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None


class _KeyedCache(FunctionCache):
    """A cache whose disk may fail: that costs a compilation, and never a fit."""

    _impl_class = _KeyedNames

    def __init__(self, function: object) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        # numba's own would first import all that a compilation needs, which takes most of a second.
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: CompileResult) -> None:
        with suppress(OSError):
            # A process that outlives an upgrade may hold modules of both versions.
            if _source_key() == _KEY:
                super().save_overload(sig, data)
                self._remove_other_versions()

    def _remove_other_versions(self) -> None:
        for file in Path(self.cache_path).glob(f"{_PREFIX}*"):
            if not file.name.startswith(_PREFIX + _KEY):
                file.unlink(missing_ok=True)


def cached(dispatcher: Dispatcher) -> Dispatcher:
    """Keep what `dispatcher` compiles on disk, or only in memory if no folder is writable."""
    with suppress(RuntimeError):  # numba found no folder
        dispatcher._cache = _KeyedCache(dispatcher.py_func)  # type: ignore[attr-defined]
    return dispatcher
