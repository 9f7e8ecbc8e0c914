"""Write out the few implied rows that lie near the current fit, for the simplex method."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.implied_rows import add_coefficient_gradient
from lqmix_pm.kernels.jit import kernel

from .losses import NO_WEIGHT
from .pivoting import Rows


@kernel
def near_rows(data: Regression, weight: Floats, residual: Floats, band: float, basis: Ints) -> Rows:
    """Build the rows within `band`, and with no weight of their own the basis rows beyond it.

    A row's name is its place in a (component, state, observation) array of the whole panel.
    """
    (G, m, n_obs), n_all = residual.shape, data.design.shape[1]
    pull = np.zeros(len(basis))
    n_near, n_far = _add_far_pull(data, weight, residual, band, pull)

    name, count = np.empty(n_near + len(basis), np.int64), 0
    for g in range(G):
        for s in range(m):
            for i in range(n_obs):
                if (abs(residual[g, s, i]) <= band) & (weight[g, s, i] > NO_WEIGHT):
                    name[count] = (g * m + s) * n_all + data.start + i
                    count += 1
    for slot in range(len(basis)):
        cell, i = basis[slot] // n_all, basis[slot] % n_all - data.start
        if cell >= 0 and 0 <= i < n_obs:
            g, s = cell // m, cell % m
            if weight[g, s, i] <= NO_WEIGHT or abs(residual[g, s, i]) > band:
                name[count] = basis[slot]
                count += 1

    design = np.zeros((len(basis) - data.n_dummies, count))
    dummy = np.empty(count if data.n_dummies else 0, np.int64)
    left, mass, qtl = np.empty(count), np.empty(count), np.empty(count)
    rows = Rows(design, left, mass, qtl, name[:count], dummy, pull, n_far)
    _fill(rows, data, weight, residual, n_near)
    return rows


@kernel
def _add_far_pull(
    data: Regression, weight: Floats, residual: Floats, band: float, pull: Floats
) -> tuple[int, int]:
    """Add minus the gradient of the loss of the rows beyond `band`.

    Returns how many rows with weight are within it, and how many are not.
    """
    G, m, n_obs = residual.shape
    slope, qtl = np.empty((G, m, n_obs)), np.empty(n_obs)
    for i in range(n_obs):
        qtl[i] = data.qtl[data.response[i]]
    n_near, n_weighted = 0, 0
    for g in range(G):
        for s in range(m):
            for i in range(n_obs):
                w, r, q = weight[g, s, i], residual[g, s, i], qtl[i]
                has_weight, is_near = w > NO_WEIGHT, abs(r) <= band
                value = w * (q - 1.0 if r < 0.0 else q)
                slope[g, s, i] = value if has_weight & (not is_near) else 0.0
                n_near += has_weight & is_near
                n_weighted += has_weight
    add_coefficient_gradient(data, slope, pull)
    return n_near, n_weighted - n_near


@kernel
def _fill(rows: Rows, data: Regression, weight: Floats, residual: Floats, n_near: int) -> None:
    """Fill the rows from their names. Only the first `n_near` keep their weight."""
    (G, m, _), (n_columns, n_all) = residual.shape, data.design.shape
    n_fixed, n_tc = data.n_fixed, data.n_tc
    n_tv = n_columns - n_fixed - n_tc
    for k in range(len(rows.name)):
        cell, place = rows.name[k] // n_all, rows.name[k] % n_all
        g, s, i = cell // m, cell % m, place - data.start
        rows.residual[k] = residual[g, s, i]
        rows.weight[k] = weight[g, s, i] if k < n_near else 0.0
        rows.qtl[k] = data.qtl[data.response[i]]
        if data.n_dummies:
            rows.dummy[k] = data.dummy[place]
        for j in range(n_fixed):
            rows.design[j, k] = data.design[j, place]
        for j in range(n_tc):
            rows.design[n_fixed + g * n_tc + j, k] = data.design[n_fixed + j, place]
        for j in range(n_tv):
            rows.design[n_fixed + G * n_tc + s * n_tv + j, k] = data.design[
                n_fixed + n_tc + j, place
            ]


def joined(parts: list[Rows]) -> Rows:
    """Put the rows of all shards together."""
    if len(parts) == 1:
        return parts[0]
    *by_row, pull, n_far = zip(*parts, strict=True)
    design, *others = (np.concatenate(each, axis=-1) for each in by_row)
    return Rows._make([np.ascontiguousarray(design), *others, np.sum(pull, 0), sum(n_far)])
