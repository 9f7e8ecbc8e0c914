"""Some of NumPy's functions, without the options that take most of their time on a small panel."""

import numpy as np

from .arrays import Floats, Ints


def median(values: Floats | Ints) -> float:
    """Return the median of a vector that is not empty, and has no NaN."""
    return middle(np.sort(values))


def middle(ordered: Floats | Ints) -> float:
    """Return the `median` of a sorted vector."""
    return (ordered.item((len(ordered) - 1) // 2) + ordered.item(len(ordered) // 2)) / 2


def run_starts(values: Floats | Ints) -> np.ndarray:
    """Mark each value that differs from the one before it, and the first."""
    starts = np.empty(len(values), bool)
    starts[:1], starts[1:] = True, values[1:] != values[:-1]
    return starts


def distinct(values: np.ndarray) -> np.ndarray:
    """Return the distinct values of a vector without NaN, in ascending order."""
    ordered = np.sort(values)
    return ordered[run_starts(ordered)]


def ranked(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Return the `distinct` values, and each value's place among them."""
    order, places = values.argsort(), np.empty(len(values), np.int64)
    ordered = values[order]
    starts = run_starts(ordered)
    places[order] = starts.astype(np.int64).cumsum() - 1
    return ordered[starts], places
