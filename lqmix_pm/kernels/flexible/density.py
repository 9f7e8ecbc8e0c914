"""The log density of the residuals in each class, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import ErrorDesign, Floats, Ints, Regression
from ..jit import kernel, loop
from ..vectors import exp_difference, fill, never_inline
from .copula import add_copula, pull_back_copula
from .shape import RowKernels, Shape, add_by_response, by_row
from .special import ROOT_TWO_PI, log, normal_cdf


class Constants(NamedTuple):
    """What the law does not estimate."""

    lengths: Floats  # (response, 2) the least sd of a kernel, and the width of the guard
    guard: float  # the weight of a Cauchy law, which keeps a wild value from taking a kernel
    owner: Ints  # (column,) the response of each column of the spread
    usual_lag: float  # the time over which the correlation is rho; zero for independent errors


class Densities(NamedTuple):
    """The log density, and what its gradient needs. The leading axes are (component, state)."""

    log: Floats  # (..., observation)
    total: Floats  # (..., observation) the density, leaving out the copula
    score: Floats  # (..., observation) the normal score of the residual; only if serial
    parts: Floats  # (..., 2, kernel, observation) density and, if serial, probability
    inverse: Floats  # (..., kernel, observation) 1 / sd; the nodes of normal effects share one
    lengths: Floats  # (2, observation)


@kernel
def densities(
    data: Regression, errors: ErrorDesign, shape: Shape, constants: Constants, rows: RowKernels,
    residual: Floats,
) -> Densities:  # fmt: skip
    G, m, n_obs = residual.shape
    serial, spread = constants.usual_lag > 0.0, np.empty((3, n_obs))
    result = Densities(
        np.empty((G, m, n_obs)), np.empty((G, m, n_obs)), np.empty((G, m, n_obs * serial)),
        np.empty((G, m, 1 + serial, len(rows.sd), n_obs)),
        np.empty((shape.by_component.shape[1], m, len(rows.sd), n_obs)), np.empty((2, n_obs)),
    )  # fmt: skip
    for place in range(2):
        by_row(result.lengths[place], constants.lengths, place, data.response)
    fill(spread[2], 0.0)
    for s in range(m):
        for g in range(G):
            if g < len(result.inverse):
                _set_spread(spread, shape, g, s, data.response)
                _set_inverse(result.inverse[g, s], spread[0], rows.sd, result.lengths[0])
            _class_density(result, g, s, rows, spread, residual[g, s], constants.guard)
    if serial:
        add_copula(data, errors, shape.rho, constants.usual_lag, result.score, result.log)
    return result


@loop
def _set_spread(spread: Floats, shape: Shape, g: int, s: int, response: Ints) -> None:
    """Put each observation's spread in this class in the first row, using the second."""
    never_inline()
    first, second = spread[0], spread[1]
    by_row(first, shape.by_component, g, response)
    by_row(second, shape.by_state, s, response)
    for i in range(len(first)):
        first[i] *= second[i]


@loop
def _set_inverse(target: Floats, spread: Floats, sds: Floats, floor: Floats) -> None:
    for k in range(len(sds)):
        sd, inverse = sds[k], target[k]
        for i in range(len(sd)):
            own = spread[i] * sd[i]
            inverse[i] = 1.0 / math.sqrt(own * own + floor[i] * floor[i])


@loop
def _class_density(
    result: Densities, g: int, s: int, rows: RowKernels, work: Floats, r: Floats, guard: float
) -> None:
    spread, half_square, zeros = work[0], work[1], work[2]
    total, score, parts = result.total[g, s], result.score[g, s], result.parts[g, s]
    width, inverses = result.lengths[1], result.inverse[g % len(result.inverse), s]
    for i in range(len(r)):
        total[i] = guard / math.pi * width[i] / (width[i] * width[i] + r[i] * r[i])
    fill(score, 0.0)
    for k in range(len(rows.sd)):
        weight, mean, part, inverse = rows.weight[k], rows.mean[k], parts[0, k], inverses[k]
        for i in range(len(r)):
            z = (r[i] - spread[i] * mean[i]) * inverse[i]
            half_square[i] = 0.5 * z * z
        exp_difference(part, zeros, half_square)
        below = parts[len(parts) - 1, k]
        for i in range(len(score)):
            below[i] = weight[i] * normal_cdf((r[i] - spread[i] * mean[i]) * inverse[i], part[i])
            score[i] += below[i]
        for i in range(len(r)):
            part[i] *= weight[i] * inverse[i] * ((1.0 - guard) / ROOT_TWO_PI)
            total[i] += part[i]
    target = result.log[g, s]
    for i in range(len(r)):
        target[i] = log(total[i])


@kernel
def pull_back_densities(
    data: Regression, errors: ErrorDesign, shape: Shape, constants: Constants, rows: RowKernels,
    residual: Floats, found: Densities, weight: Floats, on_mu: Floats, gradient: Shape,
) -> Floats:  # fmt: skip
    """Differentiate the log density summed by `weight`, in the locations, spreads and rho.

    Returns its gradient in the rows' log weights, means and log sds.
    """
    G, m, n_obs = residual.shape
    pulls, work = np.zeros((3, len(rows.sd), n_obs)), np.empty((3, n_obs))
    on_below = np.zeros((G, m, n_obs) if constants.usual_lag > 0.0 else (1, 1, n_obs))
    if constants.usual_lag > 0.0:
        pull_back_copula(
            data,
            errors,
            shape.rho,
            constants.usual_lag,
            found.score,
            weight,
            on_below,
            gradient.rho,
        )
    for s in range(m):
        for g in range(G):
            component = g % len(found.inverse)
            if g == component:
                _set_spread(work, shape, g, s, data.response)
            _class_pulls(
                found, g, s, rows, work, residual[g, s], constants.guard, weight[g, s],
                on_below[min(g, len(on_below) - 1), 0], on_mu[g, s], pulls,
            )  # fmt: skip
            add_by_response(gradient.by_component, component, work[2], data.response)
            add_by_response(gradient.by_state, s, work[2], data.response)
    return pulls


@loop
def _class_pulls(
    found: Densities, g: int, s: int, rows: RowKernels, work: Floats, r: Floats, guard: float,
    weight: Floats, on_below: Floats, on_mu: Floats, pulls: Floats,
) -> None:  # fmt: skip
    spread, share, on_spread = work[0], work[1], work[2]
    total, parts, width = found.total[g, s], found.parts[g, s], found.lengths[1]
    inverses = found.inverse[g % len(found.inverse), s]
    for i in range(len(r)):
        share[i], on_spread[i] = weight[i] / total[i], 0.0
        cauchy = 1.0 / (width[i] * width[i] + r[i] * r[i])
        on_mu[i] = share[i] * (2.0 * guard / math.pi) * width[i] * cauchy * (r[i] * cauchy)
    for k in range(len(rows.sd)):
        mean, sd, part, inverse = rows.mean[k], rows.sd[k], parts[0, k], inverses[k]
        on_weight, on_mean, on_sd = pulls[0, k], pulls[1, k], pulls[2, k]
        for i in range(len(r)):
            centre, own = spread[i] * mean[i], spread[i] * sd[i] * inverse[i]
            gap, mass = r[i] - centre, share[i] * part[i]
            shift = mass * gap * inverse[i] * inverse[i] - on_below[i] * part[i]
            widen = (shift * gap - mass) * own * own
            on_mu[i] += shift
            on_weight[i] += mass
            on_mean[i] += shift * spread[i]
            on_sd[i] += widen
            on_spread[i] += shift * centre + widen
        below = parts[len(parts) - 1, k]
        for i in range(found.score.shape[2]):
            on_weight[i] += on_below[i] * below[i]
