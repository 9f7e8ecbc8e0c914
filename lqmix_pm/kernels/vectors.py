"""Small dense algebra. Plain loops compile far faster than numba's NumPy, and call no BLAS."""

import math

import numpy as np

from lqmix_pm.data.arrays import Floats

from .elementary import exp
from .jit import inlined, kernel


@inlined
def unsigned(index: int) -> int:
    """Mark an index that is never negative. numba tests any other for counting from the end, which
    slows a short loop and can keep a long one from vectorising."""
    return np.uint64(index)  # type: ignore[return-value]


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def total_of(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def column_maxima(table: Floats) -> Floats:
    # Two arrays take turns: a maximum taken in place compiles to stores that some processors are
    # very slow at.
    largest, spare = np.empty(table.shape[1]), np.empty(table.shape[1])
    copy(largest, table[0])
    for row in range(1, len(table)):
        for i in range(len(largest)):
            spare[i] = max(largest[i], table[row, i])
        largest, spare = spare, largest
    return largest


@kernel
def set_exponentials(target: Floats, values: Floats, shift: Floats) -> None:
    for i in range(len(target)):
        target[i] = exp(values[i] - shift[i])


@kernel
def softmax(row: Floats) -> tuple[float, float]:
    """Turn logits into probabilities. Their exponentials summed to exp(`largest`) * `total`."""
    largest, total = -np.inf, 0.0
    for c in range(len(row)):
        largest = max(largest, row[c])
    for c in range(len(row)):
        row[c] = math.exp(row[c] - largest)
        total += row[c]
    for c in range(len(row)):
        row[c] /= total
    return largest, total


@kernel
def solve(matrix: Floats, right: Floats) -> bool:
    """Overwrite `right` (n, k) with `matrix`⁻¹ `right`, destroying `matrix`. False if singular."""
    n = len(matrix)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if not abs(pivot) > 1e-200:
            return False
        for table in (matrix, right):
            for j in range(table.shape[1]):
                value = table[best, j] / pivot
                table[best, j] = table[k, j]
                table[k, j] = value
        for i in range(n):
            factor = matrix[i, k]
            if i != k and factor != 0.0:
                add_scaled(matrix[i], -factor, matrix[k])
                add_scaled(right[i], -factor, right[k])
    return True
