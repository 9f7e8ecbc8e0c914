"""Check a command's outputs before the work, and let none of them stop the others after it."""

import unicodedata
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lqmix_pm.results.saving.atomic import check_target, require_unlocked
from lqmix_pm.results.tables.paper import writer_for

from .readers import check_readers


def check_outputs(arguments: Namespace) -> None:
    """Fail before the work, not after it; and never write over an input."""
    given = vars(arguments)
    taken = [
        Path(given[name]).expanduser().resolve() for name in ("file", "saved") if name in given
    ]
    for name in ("out", "report", "table"):
        if given.get(name) is not None:
            target = check_target(given[name])
            if any(_same_file(target, other) for other in taken):
                raise ValueError(
                    f"--{name} {given[name]} is already an input or an output. Choose another name."
                )
            require_unlocked(target)
            taken.append(target)
    if given.get("table") is not None:
        writer_for(arguments.table)
    if "lincom" in given:
        check_readers(arguments)


def _same_file(one: Path, other: Path) -> bool:
    """macOS and Windows ignore the case of a name, and macOS also how its accents are encoded."""
    if one.exists() or other.exists():
        return one.exists() and other.exists() and one.samefile(other)
    # The file system cannot yet be asked, so names that may be one are taken to be.
    first, second = (unicodedata.normalize("NFC", str(each)).casefold() for each in (one, other))
    return first == second


class Failures:
    """The errors of several steps, which are raised together once all have been tried."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, OSError) as error:
            self._messages.append(str(error))

    def raise_any(self) -> None:
        if self._messages:
            raise ValueError(" ".join(self._messages))
