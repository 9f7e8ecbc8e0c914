"""The `lqmix` command. Results go to standard output, and all else to standard error."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows would write to a file or a pipe in a local code page, which lacks most letters.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            from . import commands  # only now, so that --help answers at once

            getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # as in `lqmix predict ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, TypeError, OSError, MemoryError) as error:
            print("lqmix: error:", *(str(error) or "Out of memory.").split(), file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("lqmix: interrupted", file=sys.stderr)
            return 130
    return 0


def _show_warning(message: object, *_: object, **__: object) -> None:
    print("lqmix: warning:", message, file=sys.stderr)
