"""What a factor's dummies add to the algebra on implied rows. Each row has one at most, so the
work grows with the rows and not with the dummies. These kernels compile only if there are any."""

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .jit import apart
from .vectors import add_scaled, dot


@apart
def take_off_dummies(data: Regression, coef: Floats, first: int, target: Floats) -> None:
    dummy = data.dummy[data.start + first :]
    for i in range(len(target)):
        if dummy[i] < data.n_dummies:
            target[i] -= coef[np.uint64(dummy[i])]


@apart
def add_by_dummy(data: Regression, first: int, values: Floats, totals: Floats) -> None:
    dummy = data.dummy[data.start + first :]
    for i in range(len(values)):
        if dummy[i] < data.n_dummies:
            totals[np.uint64(dummy[i])] += values[i]


@apart
def add_dummy_products(
    data: Regression, first: int, size: int, owners: Ints, slope: Floats, curvature: Floats,
    system: Floats,
) -> None:  # fmt: skip
    """Add to each dummy's row of `system`: its curvature with each other coefficient, its own
    curvature, and its slope."""
    G, m, width, at = len(slope) - 1, slope.shape[1] - 1, len(owners), data.start + first
    low = 0
    while low < size:  # over runs of one dummy, since a unit mostly keeps its own
        dummy, high = data.dummy[at + low], low + 1
        while high < size and data.dummy[at + high] == dummy:
            high += 1
        if dummy < data.n_dummies:
            row = system[dummy]
            for j in range(width):
                column, g, s, total = owners[j, 0], owners[j, 1], owners[j, 2], 0.0
                for i in range(low, high):
                    total += data.design[column, np.uint64(at + i)] * curvature[g, s, np.uint64(i)]
                row[j] += total
            for i in range(low, high):
                row[width] += curvature[G, m, i]
                row[width + 1] += slope[G, m, i]
        low = high


@apart
def eliminate_dummies(dense: Floats, by_dummy: Floats) -> None:
    """Leave in `dense` the parabola of the other coefficients, with each dummy at its best."""
    width = len(dense) - 1
    for k in range(len(by_dummy)):
        row = by_dummy[k]
        if row[width] > 0.0:
            for a in range(width):
                add_scaled(dense[a, : a + 1], -row[a] / row[width], row)
            add_scaled(dense[width, :width], -row[width + 1] / row[width], row)


@apart
def move_dummies(by_dummy: Floats, move: Floats, factor: float, coef: Floats) -> None:
    """Move each dummy by `factor` times its best step, given the others' `move`."""
    for k in range(len(by_dummy)):
        bend = by_dummy[k, len(move)]
        if bend > 0.0:
            coef[k] += factor * (by_dummy[k, len(move) + 1] - dot(move, by_dummy[k])) / bend
