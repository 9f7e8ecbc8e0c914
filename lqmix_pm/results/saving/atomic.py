"""Write a file so that a failure leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path


def check_target(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    return target


def require_unlocked(target: Path) -> None:
    """On Windows, Word and Excel lock a file for as long as they show it."""
    try:
        if target.exists():
            target.open("rb+").close()
    except PermissionError:
        raise PermissionError(f"{_locked(target)} Close it, or choose another name.") from None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path beside `path`, and move it there once the block has written it.

    If `path` is locked, the new file stays under a free name, which the error gives.
    """
    target = check_target(path)
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        temporary.touch()
        if target.exists():
            shutil.copymode(target, temporary)  # a private file stays private
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        try:
            temporary.replace(target)
        except PermissionError:
            names = (target.with_stem(f"{target.stem}-{k}") for k in count(2))
            spare = temporary.rename(next(name for name in names if not name.exists()))
            raise PermissionError(f"{_locked(target)} The new file is {spare}.") from None
    finally:
        temporary.unlink(missing_ok=True)


def _locked(target: Path) -> str:
    return f"Cannot replace {target}: it is open in another program, or read-only."
