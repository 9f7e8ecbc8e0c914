"""What a factor's dummies add to the algebra on implied rows. Each row has one at most, so the
work grows with the rows and not with the dummies. These kernels compile only if there are any."""

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.kernels.compiler.decorators import apart
from lqmix_pm.kernels.compiler.lanes import WIDTH, lanes_of, sum_of_first
from lqmix_pm.kernels.compiler.memory import Pointer, get_first, pointer
from lqmix_pm.kernels.compiler.units import sum_between
from lqmix_pm.kernels.compiler.vectors import add_scaled, dot

from .blocks import Block, owner


@apart
def take_off_dummies(
    data: Regression, coef: Floats, first: int, size: int, target: Pointer
) -> None:
    """Set `target` to the responses less their dummies' coefficients."""
    dummy, values = pointer(data.dummy, data.start + first), pointer(coef, 0)
    y = pointer(data.y, first)
    for i in range(size):
        target[i] = y[i] - (values[dummy[i]] if dummy[i] < data.n_dummies else 0.0)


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
    dummy, length, n_coef = pointer(data.dummy, data.start + first), block.length, block.n_coef
    everywhere, low = (block.G * (block.m + 1) + block.m) * length, 0
    while low < size:  # over runs of one dummy, since a unit mostly keeps its own
        high = low + 1
        while high < size and dummy[high] == dummy[low]:
            high += 1
        if dummy[low] < data.n_dummies:
            row = pointer(system, dummy[low] * (n_coef + 2))
            for j in range(n_coef):
                column, g, s = owner(block, j)
                values, total = pointer(block.design, column * length), lanes_of(0.0)
                bend = pointer(block.curvature, (g * (block.m + 1) + s) * length)
                for i in range(low, high, WIDTH):
                    total += get_first(values, i, high - i) * get_first(bend, i, high - i)
                row[j] += sum_of_first(total, WIDTH)
            row[n_coef] += sum_between(block.curvature, everywhere + low, everywhere + high)
            row[n_coef + 1] += sum_between(block.slope, everywhere + low, everywhere + high)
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
