"""The exact M-step: one weighted quantile regression for beta, zeta and alpha together.

Only rows near the current fit can change sign. The simplex method sees those, the rest collapse
into a linear term, and the answer is then checked against every row. The idea is from Portnoy and
Koenker (1997).
"""

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .dummies import add_by_dummy
from .implied_rows import BLOCK, add_margins, by_response, coefficient_owners, set_residuals
from .jit import kernel, loop, step
from .lanes import WIDTH, absolute, if_below, lanes_of, load, sum_of_first
from .pivoting import Rows
from .shards import Split, driver, sharded, summed
from .simplex import simplex
from .vectors import add_scaled, dot, fill

_NO_WEIGHT = 1e-12


@driver
def quantile_regression(
    data: Regression,
    weight: Floats,  # (component, state, observation)
    residual: Floats,  # the same shape, at `coef`
    coef: Floats,  # updated
    basis: Ints,  # updated: the implied rows that `coef` fits exactly, or PINNED
    new_residual: Floats,  # out
    band: float,
    stop: Floats,
    leader: Ints,  # each coefficient moves as this one does: itself, unless it is tied
) -> float:
    """Minimise the weighted check loss, starting with the rows whose residual is within `band`.

    Returns the largest change in a residual of those rows: a guide to the next call's band.
    """
    size = len(coef)
    move, trial, new_basis = np.empty(size), np.empty(size), np.empty(size, np.int64)
    while True:
        rows = _near_rows(data, weight, residual, band, basis)
        _tie(rows, leader)
        for slot in range(size):
            new_basis[slot] = basis[slot]
        largest = simplex(rows, new_basis, move, stop)
        is_last = rows.n_far == 0 or stop[0] != 0 or not band < np.inf
        if largest >= 0 or is_last:
            for j in range(size):
                trial[j] = coef[j] + move[leader[j]]
            set_residuals(data, trial, new_residual)
            if is_last or _missed_loss(weight, residual, new_residual, band) <= 1e-10:
                break
        band *= 4.0
    for j in range(size):
        coef[j], basis[j] = trial[j], new_basis[j]
    return largest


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
def _near_rows(
    data: Regression, weight: Floats, residual: Floats, band: float, basis: Ints
) -> Rows:
    """Build the rows within `band`, and with no weight of their own the basis rows beyond it."""
    n_components, n_states, n_obs = residual.shape
    owners, n_all = coefficient_owners(data, n_components, n_states), data.design.shape[1]
    size = len(owners)
    flat_weight, flat_residual = weight.reshape(-1), residual.reshape(-1)

    name = np.empty(len(flat_weight) + len(basis) + 1, np.int64)
    n_near, n_weighted = _find_near(flat_weight, flat_residual, band, name)
    count = n_near
    for slot in range(len(basis)):
        cell, i = basis[slot] // n_all, basis[slot] % n_all - data.start
        if cell >= 0 and 0 <= i < n_obs:
            name[count] = row = cell * n_obs + i
            count += (flat_weight[row] <= _NO_WEIGHT) | (abs(flat_residual[row]) > band)

    rows = Rows(
        np.empty((size, count)), np.empty(count), np.empty(count), np.empty(count), name[:count],
        np.empty(count * (data.n_dummies > 0), np.int64),
        _far_pull(data, owners, weight, residual, band), n_weighted - n_near,
    )  # fmt: skip
    for k in range(count):
        cell, i = divmod(name[k], n_obs)
        g, s = divmod(cell, n_states)
        name[k] = cell * n_all + data.start + i  # the same in every shard
        rows.residual[k], rows.qtl[k] = residual[g, s, i], data.qtl[data.response[i]]
        rows.weight[k] = weight[g, s, i] if k < n_near else 0.0
        if data.n_dummies:
            rows.dummy[k] = data.dummy[data.start + i]
        for j in range(size):
            in_component = (owners[j, 1] == g) | (owners[j, 1] == n_components)
            in_state = (owners[j, 2] == s) | (owners[j, 2] == n_states)
            value = data.design[np.uint64(owners[j, 0]), np.uint64(data.start + i)]
            rows.design[j, k] = value * (in_component & in_state)
    return rows


@loop
def _find_near(weight: Floats, residual: Floats, band: float, name: Ints) -> tuple[int, int]:
    """List the rows with weight that lie within `band`. Count them, and all rows with weight."""
    count, n_weighted = 0, lanes_of(0.0)
    for first in range(0, len(weight), WIDTH):
        has_weight = if_below(_NO_WEIGHT, load(weight, first), 1.0, 0.0)
        n_weighted += has_weight
        is_near = if_below(band, absolute(load(residual, first)), 0.0, has_weight)
        if sum_of_first(is_near, WIDTH) > 0.0:
            for row in range(first, min(first + WIDTH, len(weight))):
                name[np.uint64(count)] = row
                count += (weight[row] > _NO_WEIGHT) & (abs(residual[row]) <= band)
    return count, int(sum_of_first(n_weighted, WIDTH)) - -len(weight) % WIDTH  # spare lanes read 1


@step
def _far_pull(
    data: Regression, owners: Ints, weight: Floats, residual: Floats, band: float
) -> Floats:
    """Return minus the gradient of the loss of the rows outside `band`."""
    n_components, n_states, n_obs = residual.shape
    pull, qtl = np.zeros(data.n_dummies + len(owners)), np.empty(BLOCK)
    slope = np.empty((n_components + 1, n_states + 1, BLOCK))
    for first in range(0, n_obs, BLOCK):
        end = min(first + BLOCK, n_obs)
        span = slice(data.start + first, data.start + end)
        by_response(qtl[: end - first], data.qtl, data.response[first:])
        for g in range(n_components):
            for s in range(n_states):
                r, w, target = residual[g, s, first:end], weight[g, s, first:end], slope[g, s]
                for i in range(len(r)):
                    far = (w[i] > _NO_WEIGHT) & (abs(r[i]) > band)
                    value = w[i] * (qtl[i] - (r[i] < 0.0))
                    target[i] = value if far else 0.0
        add_margins(slope, end - first)
        for j in range(len(owners)):
            column = data.design[owners[j, 0], span]
            pull[data.n_dummies + j] += dot(column, slope[owners[j, 1], owners[j, 2]])
        if data.n_dummies:
            add_by_dummy(data, first, slope[n_components, n_states, : end - first], pull)
    return pull


@sharded(summed)
def _missed_loss(weight: Floats, before: Floats, after: Floats, band: float) -> float:
    """Return the loss of collapsed rows that changed sign: it bounds the distance from optimal."""
    total = 0.0
    for g in range(weight.shape[0]):
        for s in range(weight.shape[1]):
            w, old, new = weight[g, s], before[g, s], after[g, s]
            for i in range(len(w)):
                missed = (w[i] > _NO_WEIGHT) & (abs(old[i]) > band) & (old[i] * new[i] < 0.0)
                value = w[i] * abs(new[i])
                total += value if missed else 0.0
    return total
