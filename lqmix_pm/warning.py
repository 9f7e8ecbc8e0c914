"""The package's warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_prefix = ContextVar("prefix", default="")


class LQMixWarning(UserWarning):
    """A result that needs a second look. The message says what to try."""


@contextmanager
def prefixed(text: str) -> Iterator[None]:
    """Start the warnings of this block with `text`, to say which of several fits they are on."""
    token = _prefix.set(text)
    try:
        yield
    finally:
        _prefix.reset(token)


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lqmix_pm"):
        frame, level = frame.f_back, level + 1
    warnings.warn(_prefix.get() + message, LQMixWarning, stacklevel=level)
