"""A cheap step towards the weighted quantile regression, by reweighted least squares."""

import numpy as np

from ..data.arrays import Floats, Ints, Regression
from .implied_rows import BLOCK, add_margins, coefficient_owners
from .jit import kernel
from .shards import sharded, summed
from .vectors import dot, solve

# The majorising parabola is too steep, and any multiple of its step under two still descends.
_OVERSHOOT = 1.9


@sharded(summed)
def normal_equations(
    data: Regression, weight: Floats, residual: Floats, scale: Floats, rounding: float
) -> Floats:
    """Majorise the check loss, with its kink rounded over `rounding` times each response's
    `scale`, by a parabola.

    Returns the lower triangle of its curvature, and its downhill slope as a last row.
    """
    n_components, n_states, n_obs = residual.shape
    owners = coefficient_owners(data, n_components, n_states)
    size = len(owners)
    system = np.zeros((size + 1, size))
    shape = (n_components + 1, n_states + 1, BLOCK)
    slope, curvature = np.empty(shape), np.empty(shape)
    tilt, width = np.empty(BLOCK), np.empty(BLOCK)
    for first in range(0, n_obs, BLOCK):
        end = min(first + BLOCK, n_obs)
        response, span = data.response[first:end], slice(data.start + first, data.start + end)
        for i in range(len(response)):
            tilt[i], width[i] = data.qtl[response[i]] - 0.5, rounding * scale[response[i]]
        for g in range(n_components):
            for s in range(n_states):
                r, w = residual[g, s, first:end], weight[g, s, first:end]
                pull, bend = slope[g, s], curvature[g, s]
                for i in range(len(r)):
                    value = 0.5 * w[i] / max(abs(r[i]), width[i])
                    pull[i] = w[i] * tilt[i] + value * r[i]
                    bend[i] = value
        add_margins(slope, end - first)
        add_margins(curvature, end - first)
        for a in range(size):
            left, g, s = data.design[owners[a, 0], span], owners[a, 1], owners[a, 2]
            system[size, a] += dot(left, slope[g, s])
            for b in range(a + 1):
                right, h, t = data.design[owners[b, 0], span], owners[b, 1], owners[b, 2]
                if (g != h and max(g, h) < n_components) or (s != t and max(s, t) < n_states):
                    continue  # coefficients of two components, or of two states, share no row
                bend, total = curvature[min(g, h), min(s, t)], 0.0
                for i in range(len(left)):
                    total += left[i] * right[i] * bend[i]
                system[a, b] += total
    return system


@kernel
def least_squares_step(system: Floats, leader: Ints, coef: Floats) -> None:
    """Move `coef` downhill on the parabola that `normal_equations` describes.

    Each coefficient moves as its `leader` does.
    """
    size, largest = len(coef), 0.0
    curvature, move = np.zeros((size, size)), np.zeros((size, 1))
    for a in range(size):
        move[leader[a], 0] += system[size, a]
        largest = max(largest, system[a, a])
        for b in range(size):
            curvature[leader[a], leader[b]] += system[max(a, b), min(a, b)]
    for a in range(size):
        curvature[a, a] += 1e-10 * largest  # coefficients that no row informs stay where they are
    if solve(curvature, move):
        for a in range(size):
            coef[a] += _OVERSHOOT * move[leader[a], 0]
