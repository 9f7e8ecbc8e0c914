"""The log density of the residuals in each class, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import ErrorDesign, Floats, Ints, Regression
from ..elementary import exp, inverse_root, log
from ..jit import kernel, loop
from ..lanes import WIDTH, lanes_of
from ..memory import get, load, put, store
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
    serial, n_kernels, n_spreads = (
        constants.usual_lag > 0.0,
        len(rows.sd),
        shape.by_component.shape[1],
    )
    size = m * (n_spreads * n_kernels + G * (2 + n_kernels * (1 + serial)))
    result = Densities(
        np.empty((G, m, n_obs)), np.empty((G, m, n_obs * serial)), np.empty((n_spreads, m, n_obs)),
        np.empty((2, n_obs)), np.empty(size * WIDTH * -(-n_obs // WIDTH)),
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
    _sum_kernels(result, rows, residual, constants.guard, np.empty((4, n_kernels * WIDTH)))
    if serial:
        add_copula(data, errors, shape.rho, constants.usual_lag, result.score, result.log)
    return result


@loop
def _sum_kernels(
    result: Densities, rows: RowKernels, residual: Floats, guard: float, work: Floats
) -> None:
    """Keep, for a spread, each kernel's 1 / sd; and for a class, its kernels' densities and, if
    serial, probabilities, and then the guard's shape and the whole density."""
    G, m, n_obs = residual.shape
    inverses, offsets, heights, weights = work[0], work[1], work[2], work[3]
    kept, serial, place = result.kept, result.score.shape[2] > 0, 0
    for i in range(0, n_obs, WIDTH):
        floor, width = load(result.lengths[0], i), load(result.lengths[1], i)
        for s in range(m):
            for g in range(G):
                if g < len(result.spread):
                    spread = load(result.spread[g, s], i)
                    for k in range(len(rows.sd)):
                        own, weight = spread * load(rows.sd[k], i), load(rows.weight[k], i)
                        inverse = inverse_root(own * own + floor * floor)
                        put(kept, place, inverse)
                        put(inverses, k * WIDTH, inverse)
                        put(offsets, k * WIDTH, spread * load(rows.mean[k], i) * inverse)
                        put(heights, k * WIDTH, weight * inverse * ((1.0 - guard) * _PEAK))
                        put(weights, k * WIDTH, weight)
                        place += WIDTH
                r = load(residual[g, s], i)
                cauchy = 1.0 / (width * width + r * r)
                total, below = guard * (1 / math.pi) * width * cauchy, lanes_of(0.0)
                for k in range(0, len(inverses), WIDTH):
                    z = r * get(inverses, k) - get(offsets, k)
                    bell = exp(-0.5 * z * z)
                    total += bell * get(heights, k)
                    put(kept, place, bell * get(heights, k))
                    place += WIDTH
                    if serial:
                        part = get(weights, k) * normal_cdf(z, bell)
                        put(kept, place, part)
                        below, place = below + part, place + WIDTH
                put(kept, place, cauchy)
                put(kept, place + WIDTH, total)
                place += 2 * WIDTH
                store(result.log[g, s], i, total)
                if serial:
                    store(result.score[g, s], i, below)
    for g in range(G):
        for s in range(m):
            target = result.log[g, s]
            for i in range(0, n_obs, WIDTH):
                store(target, i, log(load(target, i)))


@kernel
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
        np.empty((9, len(rows.sd) * WIDTH)),
    )  # fmt: skip
    for g in range(min(len(on_spread), len(residual))):
        for s in range(on_spread.shape[1]):
            add_by_response(gradient.by_component, g, on_spread[g, s], data.response)
            add_by_response(gradient.by_state, s, on_spread[g, s], data.response)
    return pulls


@loop
def _pull_kernels(
    found: Densities, rows: RowKernels, residual: Floats, guard: float, weight: Floats,
    on_below: Floats, on_mu: Floats, on_spread: Floats, pulls: Floats, work: Floats,
) -> None:  # fmt: skip
    """Sum each kernel's moments over the classes of one spread, and then turn them into pulls."""
    G, m, n_obs = residual.shape
    centres, precisions, masses, shifts, squares = work[0], work[1], work[2], work[3], work[4]
    on_weight, on_mean, on_sd, shares = work[5], work[6], work[7], work[8]
    kept, serial, place, zero = found.kept, found.score.shape[2] > 0, 0, lanes_of(0.0)
    n_spreads, spread = len(found.spread), zero
    for i in range(0, n_obs, WIDTH):
        floor, width = load(found.lengths[0], i), load(found.lengths[1], i)
        for k in range(0, len(centres), WIDTH):
            for sums in (on_weight, on_mean, on_sd):
                put(sums, k, zero)
        for s in range(m):
            for g in range(G):
                if g < n_spreads:
                    spread = load(found.spread[g, s], i)
                    for k in range(0, len(centres), WIDTH):
                        inverse, place = get(kept, place), place + WIDTH
                        put(centres, k, spread * load(rows.mean[k // WIDTH], i))
                        put(precisions, k, inverse * inverse)
                        put(shares, k, 1.0 - floor * floor * inverse * inverse)
                        for sums in (masses, shifts, squares):
                            put(sums, k, zero)
                r, end = load(residual[g, s], i), place + len(centres) * (1 + serial)
                cauchy, share = get(kept, end), load(weight[g, s], i) / get(kept, end + WIDTH)
                pull = share * (guard * (2 / math.pi)) * width * cauchy * (r * cauchy)
                tug = load(on_below[g, s], i) if serial else zero
                for k in range(0, len(centres), WIDTH):
                    part, gap, place = get(kept, place), r - get(centres, k), place + WIDTH
                    shift = part * (share * gap * get(precisions, k) - tug)
                    pull += shift
                    put(masses, k, get(masses, k) + share * part)
                    put(shifts, k, get(shifts, k) + shift)
                    put(squares, k, get(squares, k) + shift * gap)
                    if serial:
                        put(on_weight, k, get(on_weight, k) + tug * get(kept, place))
                        place += WIDTH
                store(on_mu[g, s], i, pull)
                place += 2 * WIDTH
                if g >= G - n_spreads:
                    pull = zero
                    for k in range(0, len(centres), WIDTH):
                        widen = (get(squares, k) - get(masses, k)) * get(shares, k)
                        put(on_weight, k, get(on_weight, k) + get(masses, k))
                        put(on_mean, k, get(on_mean, k) + get(shifts, k) * spread)
                        put(on_sd, k, get(on_sd, k) + widen)
                        pull += get(shifts, k) * get(centres, k) + widen
                    store(on_spread[g % n_spreads, s], i, pull)
        for k in range(len(rows.sd)):
            for kind in range(3):
                store(pulls[kind, k], i, get(work[5 + kind], k * WIDTH))
