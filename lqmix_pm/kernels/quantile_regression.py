"""The exact M-step: one weighted quantile regression for beta, zeta and alpha together.

Only rows near the current fit can change sign. The simplex method sees those, the rest collapse
into a linear term, and the answer is then checked against every row. The idea is from Portnoy and
Koenker (1997).
"""

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .implied_rows import BLOCK, add_margins, coefficient_owners, set_residuals
from .jit import kernel, loop, step
from .simplex import PINNED, Rows, simplex
from .vectors import add_scaled, copy, dot

_NO_WEIGHT = 1e-12


@kernel
def quantile_regression(
    data: Regression,
    weight: Floats,  # (component, state, observation)
    residual: Floats,  # the same shape, at `coef`
    coef: Floats,  # updated
    basis: Ints,  # updated: the implied rows that `coef` fits exactly, or PINNED
    new_residual: Floats,  # out
    band: float,
    stop: Floats,
) -> float:
    """Minimise the weighted check loss, starting with the rows whose residual is within `band`.

    Returns the largest change in a residual of those rows: a guide to the next call's band.
    """
    size = len(coef)
    move, trial, local_basis = np.empty(size), np.empty(size), np.empty(size, np.int64)
    while True:
        rows, complete = _near_rows(data, weight, residual, band, basis, local_basis)
        bounded = simplex(rows, local_basis, move, stop) >= 0
        if bounded or complete:
            copy(trial, coef)
            add_scaled(trial, 1.0 if bounded else 0.0, move)
            set_residuals(data, trial, new_residual)
            if complete or stop[0] or _missed_loss(weight, residual, new_residual, band) <= 1e-10:
                break
        band *= 4.0

    copy(coef, trial)
    for slot in range(size):
        held = bounded and local_basis[slot] != PINNED
        basis[slot] = rows.name[local_basis[slot]] if held else PINNED
    largest, after = 0.0, new_residual.reshape(-1)
    for i in range(len(rows.name)):
        largest = max(largest, abs(after[rows.name[i]] - rows.residual[i]))
    return largest


@step
def _near_rows(
    data: Regression, weight: Floats, residual: Floats, band: float, basis: Ints, local_basis: Ints
) -> tuple[Rows, bool]:
    """Build the basis and the rows within `band`, and say whether no other row has weight."""
    n_components, n_states, n_obs = residual.shape
    owners = coefficient_owners(data, n_components, n_states)
    size = len(owners)
    flat_weight, flat_residual = weight.reshape(-1), residual.reshape(-1)

    n_near, n_weighted = 0, 0
    for row in range(len(flat_weight)):
        weighted = flat_weight[row] > _NO_WEIGHT
        n_weighted += weighted
        n_near += weighted & (abs(flat_residual[row]) <= band)
    name, count = np.empty(n_near + size + 1, np.int64), 0
    for row in range(len(flat_weight)):
        name[np.uint64(count)] = row
        count += (flat_weight[row] > _NO_WEIGHT) & (abs(flat_residual[row]) <= band)
    for slot in range(size):
        local_basis[slot] = PINNED
        if basis[slot] != PINNED:
            local_basis[slot] = _position(name, n_near, basis[slot])
            if local_basis[slot] < 0:
                name[count], local_basis[slot] = basis[slot], count
                count += 1

    rows = Rows(
        np.empty((size, count)), np.empty(count), np.empty(count), np.empty(count), name[:count],
        _far_pull(data, owners, weight, residual, band),
    )  # fmt: skip
    for k in range(count):
        cell, i = divmod(name[k], n_obs)
        g, s = divmod(cell, n_states)
        rows.residual[k], rows.qtl[k] = residual[g, s, i], data.qtl[data.response[i]]
        rows.weight[k] = weight[g, s, i] if k < n_near else 0.0
        for j in range(size):
            applies = ((owners[j, 1] == g) | (owners[j, 1] == n_components)) & (
                (owners[j, 2] == s) | (owners[j, 2] == n_states)
            )
            rows.design[j, k] = data.design[np.uint64(owners[j, 0]), np.uint64(i)] * applies
    return rows, n_near == n_weighted or not band < np.inf


@loop
def _position(ascending: Ints, count: int, value: int) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low if low < count and ascending[low] == value else -1


@step
def _far_pull(data: Regression, owners: Ints, weight: Floats, residual: Floats, band: float) -> Floats:
    """Return minus the gradient of the loss of the rows outside `band`."""
    n_components, n_states, n_obs = residual.shape
    pull, qtl = np.zeros(len(owners)), np.empty(BLOCK)
    slope = np.empty((n_components + 1, n_states + 1, BLOCK))
    for first in range(0, n_obs, BLOCK):
        end = min(first + BLOCK, n_obs)
        response = data.response[first:end]
        for i in range(len(response)):
            qtl[i] = data.qtl[response[i]]
        for g in range(n_components):
            for s in range(n_states):
                r, w, target = residual[g, s, first:end], weight[g, s, first:end], slope[g, s]
                for i in range(len(r)):
                    far = (w[i] > _NO_WEIGHT) & (abs(r[i]) > band)
                    value = w[i] * (qtl[i] - (r[i] < 0.0))
                    target[i] = value if far else 0.0
        add_margins(slope, end - first)
        for j in range(len(owners)):
            pull[j] += dot(data.design[owners[j, 0], first:end], slope[owners[j, 1], owners[j, 2]])
    return pull


@loop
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
