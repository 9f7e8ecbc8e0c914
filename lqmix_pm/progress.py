"""One line on standard error for each call that keeps its user waiting.

The line is a clock, so no step of a call is silent. A loop that can count its work takes the
clock's place while it runs. The outermost call decides whether there is a line at all.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from tqdm import tqdm

P = ParamSpec("P")
T = TypeVar("T")

DELAY, TICK = 2.0, 0.5  # seconds

# The call's clock, and then the count that stands in its place. A silent call has neither.
_BARS: ContextVar[list[tqdm] | None] = ContextVar("bars", default=None)


def shows_progress(title: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Give a line to a function that takes the keyword `progressbar`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def shown(*args: P.args, **kwargs: P.kwargs) -> T:
            with waiting(title, bool(kwargs.get("progressbar", True))):
                return function(*args, **kwargs)

        return shown

    return decorate


@contextmanager
def waiting(title: str, shown: bool) -> Iterator[None]:
    if _BARS.get() is not None:
        yield
        return
    token = _BARS.set(bars := [])
    try:
        if shown:
            with _bar(title, DELAY, bar_format="{desc}: {elapsed}") as clock:
                bars.append(clock)
                with _ticking(bars):
                    yield
        else:
            yield
    finally:
        _BARS.reset(token)


@contextmanager
def counting(title: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes how many more are done. Only the outermost count shows."""
    bars = _BARS.get()
    if not bars or len(bars) > 1 or total == 1:
        yield lambda count: None
        return
    clear_line()
    with _bar(title, _time_to_appear(bars), total=total, unit=f" {unit}") as bar:
        bars.append(bar)
        try:
            yield bar.update
        finally:
            bars.pop()


def counted(items: Sequence[T], unit: str = "draws") -> Iterator[T]:
    with counting(unit.capitalize(), len(items), unit) as advance:
        for item in items:
            yield item
            advance(1)


def is_shown() -> bool:
    return bool(_BARS.get())


def clear_line() -> None:
    """Make room for a message. The next tick draws the line again."""
    if (bars := _BARS.get()) and not _time_to_appear(bars):
        bars[-1].clear()


def _time_to_appear(bars: list[tqdm]) -> float:
    return max(DELAY - bars[0].format_dict["elapsed"], 0.0)


def _bar(title: str, delay: float, **options: Any) -> tqdm:
    return tqdm(
        desc=title, delay=delay, position=0, leave=False, miniters=0, smoothing=0, **options
    )


@contextmanager
def _ticking(bars: list[tqdm]) -> Iterator[None]:
    done = threading.Event()

    def tick() -> None:
        while not done.wait(TICK):
            bars[-1].update(0)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
