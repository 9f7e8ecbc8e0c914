"""A cheap step towards the weighted quantile regression, by reweighted least squares.

A table here is (component, state, observation), with margins. Its last component holds the sum over
components, and its last state that over states: a coefficient that all of them share reads those.
A lone component or state is its own sum.
"""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import solve, unsigned

from .dummies import add_dummy_products, eliminate_dummies, move_dummies

# The majorising parabola is too steep, and any multiple of its step under two still descends.
_OVERSHOOT = 1.9

_BLOCK = 512  # observations whose tables stay in the processor's cache


@kernel
def normal_equations(
    data: Regression, weight: Floats, residual: Floats, scale: Floats, rounding: float
) -> Floats:
    """Majorise the check loss, with its kink rounded over `rounding` times each response's
    `scale`, by a parabola.

    Returns the lower triangle of its curvature, its downhill slope as the next row, and then a row
    for each dummy.
    """
    G, m, n_obs = residual.shape
    places = _places(data, G, m)
    n_coef = len(places)
    system = np.zeros((n_coef + 1 + data.n_dummies, n_coef + 2))
    shape = G + (G > 1), m + (m > 1), _BLOCK
    slope, curvature = np.empty(shape), np.empty(shape)
    tilt, width = np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, n_obs, _BLOCK):
        end = min(first + _BLOCK, n_obs)
        if first == 0 or len(scale) > 1:
            for i in range(end - first):
                k = data.response[first + i]
                tilt[i], width[i] = data.qtl[k] - 0.5, rounding * scale[k]
        _majorise(weight, residual, first, end, tilt, width, slope, curvature)
        _add_products(data, places, first, end, slope, curvature, system)
        if data.n_dummies:
            add_dummy_products(data, places, first, end, slope, curvature, system[n_coef + 1 :])
    return system


@kernel
def _places(data: Regression, G: int, m: int) -> Ints:
    """Return the (column, component, state) of each coefficient after the dummies.

    One that all components or all states share has the margin's place.
    """
    all_components, all_states = G if G > 1 else 0, m if m > 1 else 0
    n_fixed, n_tc = data.n_fixed, data.n_tc
    n_tv = len(data.design) - n_fixed - n_tc
    places = np.empty((n_fixed + G * n_tc + m * n_tv, 3), np.int64)
    for a in range(len(places)):
        in_zeta, in_alpha = a - n_fixed, a - n_fixed - G * n_tc
        if in_alpha >= 0:
            j, g, s = n_fixed + n_tc + in_alpha % n_tv, all_components, in_alpha // n_tv
        elif in_zeta >= 0:
            j, g, s = n_fixed + in_zeta % n_tc, in_zeta // n_tc, all_states
        else:
            j, g, s = a, all_components, all_states
        places[a, 0], places[a, 1], places[a, 2] = j, g, s
    return places


@kernel
def _majorise(
    weight: Floats,
    residual: Floats,
    first: int,
    end: int,
    tilt: Floats,
    width: Floats,
    slope: Floats,
    curvature: Floats,
) -> None:
    """Fill the tables with each row's parabola, for the observations from `first` to `end`."""
    G, m, _ = weight.shape
    for g in range(G):
        for s in range(m):
            w, r = weight[g, s, first:end], residual[g, s, first:end]
            for i in range(len(w)):
                bend = 0.5 * w[i] / max(abs(r[i]), width[i])
                slope[g, s, i] = w[i] * tilt[i] + bend * r[i]
                curvature[g, s, i] = bend
    _set_margins(slope, G, m, end - first)
    _set_margins(curvature, G, m, end - first)


@kernel
def _set_margins(table: Floats, G: int, m: int, size: int) -> None:
    if m > 1:
        for g in range(G):
            for i in range(size):
                table[g, m, i] = table[g, 0, i] + table[g, 1, i]
            for s in range(2, m):
                for i in range(size):
                    table[g, m, i] += table[g, s, i]
    if G > 1:
        for s in range(table.shape[1]):
            for i in range(size):
                table[G, s, i] = table[0, s, i] + table[1, s, i]
            for g in range(2, G):
                for i in range(size):
                    table[G, s, i] += table[g, s, i]


@kernel
def _add_products(
    data: Regression,
    places: Ints,
    first: int,
    end: int,
    slope: Floats,
    curvature: Floats,
    system: Floats,
) -> None:
    all_components, all_states, n_coef = len(slope) - 1, slope.shape[1] - 1, len(places)
    design, start, size = data.design, data.start + first, end - first
    scaled = np.empty(size)
    for a in range(n_coef):
        j, g, s, total = places[a, 0], places[a, 1], places[a, 2], 0.0
        for i in range(size):
            x = design[j, unsigned(start + i)]
            total += slope[g, s, i] * x
            scaled[i] = curvature[g, s, i] * x
        system[n_coef, a] += total
        for b in range(a + 1):
            k, h, t, total = places[b, 0], places[b, 1], places[b, 2], 0.0
            if h in (g, all_components) and t in (s, all_states):  # b acts in all the rows of a
                for i in range(size):
                    total += scaled[i] * design[k, unsigned(start + i)]
            elif g == all_components and t == all_states:  # alpha meets zeta in one class
                for i in range(size):
                    row = unsigned(start + i)
                    total += curvature[h, s, i] * design[j, row] * design[k, row]
            system[a, b] += total


@kernel
def least_squares_step(system: Floats, leader: Ints, coef: Floats) -> None:
    """Move `coef` downhill on the parabola that `normal_equations` describes.

    Each coefficient moves as its `leader` does.
    """
    size, largest = system.shape[1] - 2, 0.0
    by_dummy, first = system[size + 1 :], len(coef) - size
    curvature, move, own = np.zeros((size, size)), np.zeros((size, 1)), np.empty(size)
    for a in range(size):
        largest = max(largest, system[a, a])
    if first:
        eliminate_dummies(system[: size + 1], by_dummy)
    for a in range(size):
        row = leader[first + a] - first
        move[row, 0] += system[size, a]
        for b in range(size):
            curvature[row, leader[first + b] - first] += system[max(a, b), min(a, b)]
        curvature[a, a] += 1e-10 * largest  # coefficients that no row informs stay where they are
    if solve(curvature, move):
        for a in range(size):
            own[a] = move[leader[first + a] - first, 0]
            coef[first + a] += _OVERSHOOT * own[a]
        if first:
            move_dummies(by_dummy, own, _OVERSHOOT, coef)
