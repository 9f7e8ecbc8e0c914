"""What a factor's dummies add to the algebra on implied rows. Each row has one at most, so the
work grows with the rows and not with the dummies. These kernels compile only if there are any."""

from ..data.arrays import Floats, Regression
from .blocks import Block, owner
from .jit import apart
from .memory import Pointer, pointer
from .vectors import add_scaled, dot


@apart
def take_off_dummies(data: Regression, coef: Floats, target: Pointer) -> None:
    """Set `target` to the responses less their dummies' coefficients."""
    dummy, values = pointer(data.dummy, data.start), pointer(coef, 0)
    for i in range(len(data.y)):
        target[i] = data.y[i] - (values[dummy[i]] if dummy[i] < data.n_dummies else 0.0)


@apart
def add_by_dummy(data: Regression, first: int, size: int, values: Pointer, totals: Pointer) -> None:
    dummy = pointer(data.dummy, data.start + first)
    for i in range(size):
        if dummy[i] < data.n_dummies:
            totals[dummy[i]] += values[i]


@apart
def add_dummy_products(
    data: Regression, block: Block, first: int, size: int, system: Pointer
) -> None:
    """Add to each dummy's row of `system`: its curvature with each other coefficient, its own
    curvature, and its slope."""
    dummy, length, n_states = pointer(data.dummy, data.start + first), block.length, block.m + 1
    n_coef, everywhere = block.n_coef, (block.G * n_states + block.m) * length
    for j in range(n_coef + 2):
        column, g, s = owner(block, min(j, n_coef - 1))
        values, bend = (
            pointer(block.design, column * length),
            pointer(block.curvature, (g * n_states + s) * length),
        )
        if j >= n_coef:
            bend = pointer(block.curvature if j == n_coef else block.slope, everywhere)
        total = 0.0
        for i in range(size):  # over runs of one dummy, since a unit mostly keeps its own
            total += bend[i] * values[i] if j < n_coef else bend[i]
            if i + 1 == size or dummy[i + 1] != dummy[i]:
                if dummy[i] < data.n_dummies:
                    system[dummy[i] * (n_coef + 2) + j] += total
                total = 0.0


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
