"""The package's warnings."""

import sys
import warnings
from types import FrameType

from .progress import clear_line


class LQMixWarning(UserWarning):
    """A result that needs a second look. The message says what to try."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lqmix_pm"):
        frame, level = frame.f_back, level + 1
    clear_line()
    warnings.warn(message, LQMixWarning, stacklevel=level)
