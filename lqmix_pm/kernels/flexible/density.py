"""The log density of the residuals in each class, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import ErrorDesign, Floats, Ints, Regression
from lqmix_pm.kernels.compiler.decorators import apart, inlined, kernel, loop
from lqmix_pm.kernels.compiler.elementary import exp, inverse_root, log
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDE, wide_lanes_of
from lqmix_pm.kernels.compiler.memory import get_wide, pointer, put, put_first

from .copula import add_copula, pull_back_copula
from .shape import RowKernels, Shape, add_by_response, by_row
from .special import ROOT_TWO_PI, normal_cdf

_PEAK = 1 / ROOT_TWO_PI


class Constants(NamedTuple):
    """What the law does not estimate."""

    lengths: Floats  # (response, 2) the least sd of a kernel, and the width of the guard
    guard: float  # the weight of a Cauchy law, which keeps a wild value from taking a kernel
    owner: Ints  # (column,) the response of each column of the spread
    usual_lag: float  # the time over which the correlation is rho; zero for independent errors


class Densities(NamedTuple):
    """The log density, and what its gradient needs. The nodes of normal effects share a spread."""

    log: Floats  # (component, state, observation)
    score: Floats  # likewise: the normal score of the residual; only if serial
    spread: Floats  # (component or 1, state, observation)
    lengths: Floats  # (2, observation)
    kept: Floats  # flat, in the order in which both directions walk through the lanes


@kernel
def densities(
    data: Regression, errors: ErrorDesign, shape: Shape, constants: Constants, rows: RowKernels,
    residual: Floats,
) -> Densities:  # fmt: skip
    G, m, n_obs = residual.shape
    serial = constants.usual_lag > 0.0
    n_kernels = len(rows.sd)
    n_spreads = shape.by_component.shape[1]
    size = _n_kept(G * m, n_spreads * m, n_kernels, serial) * WIDE * -(-n_obs // WIDE)
    result = Densities(
        np.empty((G, m, n_obs)), np.empty((G, m, n_obs * serial)), np.empty((n_spreads, m, n_obs)),
        np.empty((2, n_obs)), np.empty(size),
    )  # fmt: skip
    for s in range(m):
        by_row(result.lengths[0], shape.by_state, s, data.response)
        for g in range(n_spreads):
            spread, own = result.spread[g, s], result.lengths[0]
            by_row(spread, shape.by_component, g, data.response)
            for i in range(n_obs):
                spread[i] *= own[i]
    for place in range(2):
        by_row(result.lengths[place], constants.lengths, place, data.response)
    _sum_kernels(result, rows, residual, constants.guard, np.empty(G * m * WIDE))
    if serial:
        add_copula(data, errors, shape.rho, constants.usual_lag, result.score, result.log)
    return result


@inlined
def _n_kept(n_classes: int, n_spreads: int, n_kernels: int, serial: bool) -> int:
    """For each class, the guard's shape and the whole density. Each kernel's 1 / sd in each
    spread. Then each kernel's density in each class and, if serial, its probability."""
    return 2 * n_classes + n_kernels * (n_spreads + n_classes * (1 + serial))


@loop
def _sum_kernels(
    result: Densities, rows: RowKernels, residual: Floats, guard: float, room: Floats
) -> None:
    never_inline()
    (G, m, n), serial, n_kernels = residual.shape, result.score.shape[2] > 0, len(rows.sd)
    n_classes, n_spreads, kept = G * m, len(result.spread) * m, pointer(result.kept, 0)
    below = pointer(room, 0)
    for i in range(0, n, WIDE):
        count, totals = n - i, pointer(kept, n_classes * WIDE)
        floor, width = get_wide(result.lengths, i, count), get_wide(result.lengths, n + i, count)
        for c in range(n_classes):
            r = get_wide(residual, c * n + i, count)
            cauchy = 1.0 / (width * width + r * r)
            put(kept, c * WIDE, cauchy)
            put(totals, c * WIDE, guard * (1 / math.pi) * width * cauchy)
        inverses = pointer(totals, n_classes * WIDE)
        kept = pointer(inverses, n_kernels * n_spreads * WIDE)
        # Two short loops keep the processor busier than one long one.
        for k in range(n_kernels):
            sd = get_wide(rows.sd, k * n + i, count)
            for j in range(n_spreads):
                own = sd * get_wide(result.spread, j * n + i, count)
                put(inverses, (k * n_spreads + j) * WIDE, inverse_root(own * own + floor * floor))
        for k in range(n_kernels):
            mean = get_wide(rows.mean, k * n + i, count)
            weight = get_wide(rows.weight, k * n + i, count)
            for j in range(n_spreads):
                c, inverse = j, get_wide(inverses, (k * n_spreads + j) * WIDE, WIDE)
                centre = mean * get_wide(result.spread, j * n + i, count)
                height = weight * ((1.0 - guard) * _PEAK) * inverse
                while c < n_classes:
                    z = (get_wide(residual, c * n + i, count) - centre) * inverse
                    bell = exp(-0.5 * z * z)
                    put(totals, c * WIDE, get_wide(totals, c * WIDE, WIDE) + bell * height)
                    put(kept, 0, bell * height)
                    if serial:
                        part, kept = weight * normal_cdf(z, bell), pointer(kept, WIDE)
                        put(kept, 0, part)
                        put(below, c * WIDE, part + get_wide(below, c * WIDE, WIDE * (k > 0)))
                    c, kept = c + n_spreads, pointer(kept, WIDE)
        for c in range(n_classes):
            put_first(result.log, c * n + i, count, log(get_wide(totals, c * WIDE, WIDE)))
            if serial:
                put_first(result.score, c * n + i, count, get_wide(below, c * WIDE, WIDE))


@apart
def pull_back_densities(
    data: Regression, errors: ErrorDesign, shape: Shape, constants: Constants, rows: RowKernels,
    residual: Floats, found: Densities, weight: Floats, on_mu: Floats, gradient: Shape,
) -> Floats:  # fmt: skip
    """Differentiate the log density summed by `weight`, in the locations, spreads and rho.

    Returns its gradient in the rows' log weights, means and log sds.
    """
    pulls, lag = np.empty((3, len(rows.sd), len(data.y))), constants.usual_lag
    on_below, on_spread = np.empty(found.score.shape), np.empty(found.spread.shape)
    if lag > 0.0:
        pull_back_copula(data, errors, shape.rho, lag, found.score, weight, on_below, gradient.rho)
    _pull_kernels(
        found, rows, residual, constants.guard, weight, on_below, on_mu, on_spread, pulls,
        np.empty((2 * len(residual) + len(on_spread)) * residual.shape[1] * WIDE),
    )  # fmt: skip
    for g in range(min(len(on_spread), len(residual))):
        for s in range(on_spread.shape[1]):
            add_by_response(gradient.by_component, g, on_spread[g, s], data.response)
            add_by_response(gradient.by_state, s, on_spread[g, s], data.response)
    return pulls


@loop
def _pull_kernels(
    found: Densities, rows: RowKernels, residual: Floats, guard: float, weight: Floats,
    on_below: Floats, on_mu: Floats, on_spread: Floats, pulls: Floats, room: Floats,
) -> None:  # fmt: skip
    """Sum each kernel's moments over the classes of one spread, and then turn them into pulls."""
    never_inline()
    (G, m, n), serial, n_kernels = residual.shape, found.score.shape[2] > 0, len(rows.sd)
    n_classes, n_spreads, kept = G * m, len(found.spread) * m, pointer(found.kept, 0)
    shares, by_class = pointer(room, 0), pointer(room, n_classes * WIDE)
    by_spread, zero = pointer(by_class, n_classes * WIDE), wide_lanes_of(0.0)
    for i in range(0, n, WIDE):
        count = n - i
        floor, width = get_wide(found.lengths, i, count), get_wide(found.lengths, n + i, count)
        for c in range(n_classes):
            cauchy = get_wide(kept, c * WIDE, WIDE)
            total = get_wide(kept, (n_classes + c) * WIDE, WIDE)
            r = get_wide(residual, c * n + i, count)
            share = get_wide(weight, c * n + i, count) / total
            put(shares, c * WIDE, share)
            put(by_class, c * WIDE, share * (guard * (2 / math.pi)) * width * cauchy * (r * cauchy))
        inverses = pointer(kept, 2 * n_classes * WIDE)
        kept = pointer(inverses, n_kernels * n_spreads * WIDE)
        for k in range(n_kernels):
            row, on_weight, on_mean, on_sd = k * n + i, zero, zero, zero
            for j in range(n_spreads):
                spread = get_wide(found.spread, j * n + i, count)
                inverse = get_wide(inverses, (k * n_spreads + j) * WIDE, WIDE)
                centre, precision = spread * get_wide(rows.mean, row, count), inverse * inverse
                c, shifts, excess = j, zero, zero
                while c < n_classes:
                    part = get_wide(kept, 0, WIDE)
                    gap = get_wide(residual, c * n + i, count) - centre
                    mass = part * get_wide(shares, c * WIDE, WIDE)
                    shift = mass * gap * precision
                    if serial:
                        tug, kept = get_wide(on_below, c * n + i, count), pointer(kept, WIDE)
                        shift -= part * tug
                        on_weight += tug * get_wide(kept, 0, WIDE)
                    put(by_class, c * WIDE, get_wide(by_class, c * WIDE, WIDE) + shift)
                    on_weight += mass
                    shifts += shift
                    excess += shift * gap - mass
                    c, kept = c + n_spreads, pointer(kept, WIDE)
                widen = excess * (1.0 - floor * floor * precision)
                on_mean, on_sd = on_mean + shifts * spread, on_sd + widen
                earlier = get_wide(by_spread, j * WIDE, WIDE) if k else zero
                put(by_spread, j * WIDE, earlier + shifts * centre + widen)
            put_first(pulls, row, count, on_weight)
            put_first(pulls, n_kernels * n + row, count, on_mean)
            put_first(pulls, 2 * n_kernels * n + row, count, on_sd)
        for j in range(n_spreads):
            put_first(on_spread, j * n + i, count, get_wide(by_spread, j * WIDE, WIDE))
        for g in range(G):
            for s in range(m):  # `on_mu` has room for margins
                pull = get_wide(by_class, (g * m + s) * WIDE, WIDE)
                put_first(on_mu, (g * on_mu.shape[1] + s) * n + i, count, pull)
