"""What a factor's dummies add to the normal equations. Each row has one at most, so the work grows
with the rows and not with the dummies."""

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import add_scaled, dot, unsigned


@kernel
def add_dummy_products(
    data: Regression,
    places: Ints,
    first: int,
    end: int,
    slope: Floats,
    curvature: Floats,
    by_dummy: Floats,
) -> None:
    """Add to each dummy's row: its curvature with each other coefficient, its own curvature, and
    its slope. The tables hold the observations from `first` to `end`."""
    design, start, n_coef = data.design, data.start + first, len(places)
    dummy, low = data.dummy[start : data.start + end], 0
    while low < len(dummy):  # over runs of one dummy, since a unit mostly keeps its own
        k, high = dummy[low], low + 1
        while high < len(dummy) and dummy[high] == k:
            high += 1
        if k < data.n_dummies:
            for a in range(n_coef):
                j, g, s, total = places[a, 0], places[a, 1], places[a, 2], 0.0
                for i in range(low, high):
                    total += design[j, unsigned(start + i)] * curvature[g, s, unsigned(i)]
                by_dummy[k, a] += total
            own_bend, own_pull = 0.0, 0.0
            for i in range(low, high):
                own_bend += curvature[-1, -1, unsigned(i)]
                own_pull += slope[-1, -1, unsigned(i)]
            by_dummy[k, n_coef] += own_bend
            by_dummy[k, n_coef + 1] += own_pull
        low = high


@kernel
def eliminate_dummies(dense: Floats, by_dummy: Floats) -> None:
    """Leave in `dense` the parabola of the other coefficients, with each dummy at its best."""
    width = len(dense) - 1
    for k in range(len(by_dummy)):
        row = by_dummy[k]
        if row[width] > 0.0:
            for a in range(width):
                add_scaled(dense[a, : a + 1], -row[a] / row[width], row)
            add_scaled(dense[width, :width], -row[width + 1] / row[width], row)


@kernel
def move_dummies(by_dummy: Floats, move: Floats, factor: float, coef: Floats) -> None:
    """Move each dummy by `factor` times its best step, given the others' `move`."""
    for k in range(len(by_dummy)):
        bend = by_dummy[k, len(move)]
        if bend > 0.0:
            coef[k] += factor * (by_dummy[k, len(move) + 1] - dot(move, by_dummy[k])) / bend
