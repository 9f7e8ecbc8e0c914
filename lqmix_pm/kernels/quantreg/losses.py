"""The weighted check loss of the implied rows, by response."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.kernels.implied_rows import residual_parts
from lqmix_pm.kernels.jit import inlined, kernel

NO_WEIGHT = 1e-12


@inlined
def check(residual: float, q: float) -> float:
    return residual * (q - 1.0 if residual < 0.0 else q)


@kernel
def check_loss(data: Regression, weight: Floats, residual: Floats) -> Floats:
    G, m, n_obs = weight.shape
    loss, response = np.empty(len(data.qtl)), data.response
    for k in range(len(loss)):
        total, q = 0.0, data.qtl[k]
        for g in range(G):
            for s in range(m):
                for i in range(n_obs):
                    value = weight[g, s, i] * check(residual[g, s, i], q)
                    total += value if response[i] == k else 0.0
        loss[k] = total
    return loss


@kernel
def trial_loss(
    data: Regression, weight: Floats, residual: Floats, coef: Floats, band: float
) -> Floats:
    """Return each response's loss at `coef`. One more entry is the loss that the simplex method
    has missed: that of rows whose `residual` is beyond `band`, and changes sign."""
    G, m, n_obs = weight.shape
    by_component, by_state = residual_parts(data, coef, G, m)
    loss, response = np.empty(len(data.qtl) + 1), data.response
    for k in range(len(data.qtl)):
        total, q = 0.0, data.qtl[k]
        for g in range(G):
            for s in range(m):
                for i in range(n_obs):
                    value = weight[g, s, i] * check(by_component[g, i] - by_state[s, i], q)
                    total += value if response[i] == k else 0.0
        loss[k] = total

    missed = 0.0
    if band < np.inf:
        for g in range(G):
            for s in range(m):
                for i in range(n_obs):
                    w, before = weight[g, s, i], residual[g, s, i]
                    after = by_component[g, i] - by_state[s, i]
                    is_missed = (before * after < 0.0) & (abs(before) > band) & (w > NO_WEIGHT)
                    missed += w * abs(after) if is_missed else 0.0
    loss[-1] = missed
    return loss
