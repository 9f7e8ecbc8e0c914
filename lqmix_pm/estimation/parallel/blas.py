"""One thread for BLAS. After a small eigenproblem its idle ones would spin on our cores, and their
number would change the last digits of a fit."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)  # finding them takes milliseconds
_LOCK, _LIMIT, _USERS = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last block to end puts the user's back."""
    with _LOCK:
        if not _USERS:
            _LIMIT.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _USERS.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _USERS.pop()
            if not _USERS:
                _LIMIT.close()
