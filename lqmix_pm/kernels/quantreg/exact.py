"""The exact M-step: one weighted quantile regression for beta, zeta and alpha together.

Only rows near the current fit can change sign. The simplex method sees those, the rest collapse
into a linear term, and the answer is then checked against every row. The idea is from Portnoy and
Koenker (1997).
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import kernel, loop
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import (
    WIDE,
    WIDTH,
    absolute,
    all_below,
    if_below,
    lanes_of,
    sum_of_first,
    wide_lanes_of,
)
from lqmix_pm.kernels.compiler.memory import Pointer, get_first, get_whole, get_wide, pointer, put
from lqmix_pm.kernels.compiler.vectors import add_scaled, fill
from lqmix_pm.kernels.shards import Split, driver, sharded

from .blocks import Block, add_slopes, new_block, read_columns, set_by_response
from .dummies import add_by_dummy
from .losses import NO_WEIGHT, trial_loss
from .pivoting import Rows
from .simplex import simplex


@driver
def quantile_regression(
    data: Regression,
    weight: Floats,  # (component, state, observation)
    residual: Floats,  # the same shape, at `coef`
    coef: Floats,  # updated
    basis: Ints,  # updated: the implied rows that `coef` fits exactly, or PINNED
    band: float,
    stop: Floats,
    leader: Ints,  # each coefficient moves as this one does: itself, unless it is tied
) -> tuple[Floats, float]:
    """Minimise the weighted check loss, starting with the rows whose residual is within `band`.

    Returns the `trial_loss`, and the largest change in a residual of those rows: a guide to the
    next call's band.
    """
    size = len(coef)
    move, trial, new_basis = np.empty(size), np.empty(size), np.empty(size, np.int64)
    while True:
        rows = near_rows(data, weight, residual, band, basis)
        is_tied = False
        for slot in range(size):
            new_basis[slot] = basis[slot]
            is_tied |= leader[slot] != slot
        if is_tied:
            _tie(rows, leader)
        largest = simplex(rows, new_basis, move, stop)
        is_last = rows.n_far == 0 or stop[0] != 0 or not band < np.inf
        if largest >= 0 or is_last:
            for j in range(size):
                trial[j] = coef[j] + move[leader[j]]
            loss = trial_loss(data, weight, residual, trial, band)
            if is_last or loss[-1] <= 1e-10:
                break
        band *= 4.0
    for j in range(size):
        coef[j], basis[j] = trial[j], new_basis[j]
    return loss, largest


@kernel
def _tie(rows: Rows, leader: Ints) -> None:
    """Hand each tied coefficient's column to its leader."""
    n_dummies = len(leader) - len(rows.design)
    for j in range(n_dummies, len(leader)):
        if leader[j] != j:
            add_scaled(rows.design[leader[j] - n_dummies], 1.0, rows.design[j - n_dummies])
            fill(rows.design[j - n_dummies], 0.0)
            rows.pull[leader[j]] += rows.pull[j]
            rows.pull[j] = 0.0


def _joined(results: Split) -> Rows:
    *by_row, pull, n_far = zip(*results.parts, strict=True)
    design, *others = (np.concatenate(parts, axis=-1) for parts in by_row)
    return Rows._make([np.ascontiguousarray(design), *others, np.sum(pull, 0), sum(n_far)])


@sharded(_joined)
def near_rows(data: Regression, weight: Floats, residual: Floats, band: float, basis: Ints) -> Rows:
    """Build the rows within `band`, and with no weight of their own the basis rows beyond it."""
    (G, m, n_obs), n_all = residual.shape, data.design.shape[1]
    block = new_block(data, G, m)
    w, r, size = pointer(weight, 0), pointer(residual, 0), block.n_coef
    name = np.empty(weight.size + len(basis) + 1, np.int64)
    n_near, n_weighted = _find_near(w, r, weight.size, band, pointer(name, 0))
    count = n_near
    for slot in range(len(basis)):
        cell, i = basis[slot] // n_all, basis[slot] % n_all - data.start
        if cell >= 0 and 0 <= i < n_obs:
            name[count] = row = cell * n_obs + i
            count += (w[row] <= NO_WEIGHT) | (abs(r[row]) > band)

    rows = Rows(
        np.zeros((size, count)), np.empty(count), np.empty(count), np.empty(count), name[:count],
        np.empty(count * (data.n_dummies > 0), np.int64), np.zeros(data.n_dummies + size),
        n_weighted - n_near,
    )  # fmt: skip
    _build_rows(data, block, w, r, n_near, rows)
    _add_far_pull(data, block, w, r, band, pointer(rows.pull, 0))
    return rows


@loop
def _find_near(
    weight: Pointer, residual: Pointer, size: int, band: float, name: Pointer
) -> tuple[int, int]:
    """List the rows with weight that lie within `band`. Count them, and all rows with weight."""
    never_inline()
    count, n_weighted = 0, lanes_of(0.0)
    for first in range(0, size, WIDTH):
        has_weight = if_below(NO_WEIGHT, get_first(weight, first, size - first), 1.0, 0.0)
        n_weighted += has_weight
        distance = absolute(get_first(residual, first, size - first))
        if not all_below(if_below(band, distance, 0.0, has_weight), 1.0):
            for row in range(first, min(first + WIDTH, size)):
                name[count] = row
                count += (weight[row] > NO_WEIGHT) & (abs(residual[row]) <= band)
    return count, round(sum_of_first(n_weighted, WIDTH))


@loop
def _build_rows(
    data: Regression, block: Block, weight: Pointer, residual: Pointer, n_near: int, rows: Rows
) -> None:
    """Fill the rows from their places among the implied ones, which `name` holds at first."""
    never_inline()
    (G, m, n_fixed, n_tc, n_tv), n_obs, n_all = block[:5], len(data.y), data.design.shape[1]
    count, name, cell, g, s = len(rows.name), pointer(rows.name, 0), 0, 0, 0
    for k in range(count):
        row = name[k]
        if not 0 <= row - cell * n_obs < n_obs:
            cell = row // n_obs
            g, s = cell // m, cell % m
        i = row - cell * n_obs
        name[k] = cell * n_all + data.start + i  # the same in every shard
        rows.residual[k], rows.weight[k] = residual[row], weight[row] if k < n_near else 0.0
        rows.qtl[k] = pointer(data.qtl, 0)[pointer(data.response, 0)[i]]
        if data.n_dummies:
            rows.dummy[k] = pointer(data.dummy, data.start)[i]
        source, target = pointer(data.design, data.start + i), pointer(rows.design, k)
        for j in range(n_fixed + n_tc + n_tv):
            skipped = 0 if j < n_fixed else g * n_tc
            skipped = skipped if j < n_fixed + n_tc else (G - 1) * n_tc + s * n_tv
            target[(j + skipped) * count] = source[j * n_all]


@loop
def _add_far_pull(
    data: Regression, block: Block, weight: Pointer, residual: Pointer, band: float, pull: Pointer
) -> None:
    """Add minus the gradient of the loss of the rows outside `band`."""
    never_inline()
    G, m, length, n_obs, zero = block.G, block.m, block.length, len(data.y), wide_lanes_of(0.0)
    by_state = G * (m + 1) * length
    for first in range(0, n_obs, length):
        size = min(length, n_obs - first)
        set_by_response(block, block.qtl, pointer(data.qtl, 0), data, first)
        for i in range(0, size, WIDE):
            slope, q, total = pointer(block.slope, i), get_whole(block.qtl, i), zero
            for g in range(G):
                own = zero
                for s in range(m):
                    row, margin = (g * m + s) * n_obs + first + i, by_state + s * length
                    r, w = get_wide(residual, row, size - i), get_wide(weight, row, size - i)
                    value = if_below(band, absolute(r), w * if_below(r, 0.0, q - 1.0, q), 0.0)
                    value = if_below(NO_WEIGHT, w, value, 0.0)
                    put(slope, margin, value + get_whole(slope, margin) if g else value)
                    own += value
                put(slope, (g * (m + 1) + m) * length, own)
                total += own
            put(slope, by_state + m * length, total)
        read_columns(block, pointer(data.design, data.start + first), data.design.shape[1], size)
        add_slopes(block, size, pointer(pull, data.n_dummies))
        if data.n_dummies:
            add_by_dummy(data, first, size, pointer(block.slope, by_state + m * length), pull)
