"""Tasks that are made as they are reached, so that making one overlaps the work on another."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class OnDemand(Sequence[T]):
    """The first `length` of `items`. They are drawn in order, whichever thread asks."""

    def __init__(self, items: Iterator[T], length: int) -> None:
        self._items, self._places, self._lock = items, range(length), threading.Lock()
        self._made: list[T] = []

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        place = self._places[index]
        if isinstance(place, range):
            return [self[k] for k in place]
        with self._lock:
            while len(self._made) <= place:
                self._made.append(next(self._items))
        return self._made[place]
