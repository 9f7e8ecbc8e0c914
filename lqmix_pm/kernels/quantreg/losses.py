"""The weighted check loss of the implied rows, by response."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression
from lqmix_pm.kernels.compiler.decorators import apart, inlined, loop
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import (
    WIDE,
    Number,
    absolute,
    if_below,
    sum_of_first,
    wide_lanes_of,
)
from lqmix_pm.kernels.compiler.memory import Pointer, get_wide, pointer
from lqmix_pm.kernels.compiler.old_rows import RUN, residual_from, set_parts
from lqmix_pm.kernels.shards import sharded, summed

NO_WEIGHT = 1e-12


@sharded(summed)
def check_loss(data: Regression, weight: Floats, residual: Floats) -> Floats:
    loss, n_obs = np.zeros(len(data.qtl)), len(data.y)
    own = np.empty(n_obs + WIDE if len(loss) > 1 else 0)
    for k in range(len(loss)):
        total, q = wide_lanes_of(0.0), data.qtl[k]
        if len(loss) > 1:
            _mark_response(data, k, 0, n_obs, pointer(own, 0))
        for first in range(0, residual.size, n_obs):
            for i in range(0, n_obs, WIDE):
                w = get_wide(weight, first + i, n_obs - i)
                r = get_wide(residual, first + i, n_obs - i)
                total += _loss(r, w * get_wide(own, i, n_obs - i) if len(loss) > 1 else w, q)
        loss[k] = sum_of_first(total, WIDE)
    return loss


@sharded(summed)
def trial_loss(
    data: Regression, weight: Floats, residual: Floats, coef: Floats, band: float
) -> Floats:
    """Return each response's loss at `coef`. One more entry is the loss that the simplex method
    has missed: that of rows whose `residual` is beyond `band`, and changes sign."""
    (G, m, n_obs), count = weight.shape, len(data.qtl)
    loss, room = np.zeros(count + 1), np.empty((G + m + 1) * RUN)
    parts, own = pointer(room, 0), pointer(room, (G + m) * RUN)
    for first in range(0, n_obs, RUN):
        set_parts(data, coef, G, m, first, parts)
        size = min(n_obs - first, RUN)
        for k in range(count):
            total, q = wide_lanes_of(0.0), data.qtl[k]
            if count > 1:
                _mark_response(data, k, first, size, own)
            for g in range(G):
                for s in range(m):
                    row = (g * m + s) * n_obs + first
                    for i in range(0, size, WIDE):
                        r, w = residual_from(parts, G, g, s, i), get_wide(weight, row + i, size - i)
                        w = w * get_wide(own, i, size - i) if count > 1 else w
                        total += _loss(r, w, q)
            loss[k] += sum_of_first(total, WIDE)
        if band < np.inf:
            loss[count] += _missed(weight, residual, parts, first, size, band)
    return loss


@inlined
def _loss(residual: Number, weight: Number, q: float) -> Number:
    return weight * residual * if_below(residual, 0.0, q - 1.0, q)


@loop
def _missed(
    weight: Floats, residual: Floats, parts: Pointer, first: int, size: int, band: float
) -> float:
    never_inline()
    (G, m, n_obs), total = weight.shape, wide_lanes_of(0.0)
    for g in range(G):
        for s in range(m):
            row = (g * m + s) * n_obs + first
            for i in range(0, size, WIDE):
                w, after = get_wide(weight, row + i, size - i), residual_from(parts, G, g, s, i)
                before = get_wide(residual, row + i, size - i)
                crossed = if_below(before * after, 0.0, absolute(after), 0.0)
                loss = crossed * if_below(NO_WEIGHT, w, w, 0.0)  # AVX2 is slow to join two tests
                total += if_below(band, absolute(before), loss, 0.0)
    return sum_of_first(total, WIDE)


@apart
def _mark_response(data: Regression, k: int, first: int, size: int, target: Pointer) -> None:
    for i in range(size):
        target[i] = pointer(data.response, first)[i] == k
