"""The density and the distribution function of each class's mixture of normals.

This is where a fit spends most of its time. The first axis of `points` may hold several nodes of
normal effects for each component.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.elementary import exp
from lqmix_pm.kernels.jit import kernel

from .normals import Normals
from .special import ROOT_TWO_PI, normal_tail


class Values(NamedTuple):
    """The mixture at some points. The probabilities have no observations unless they are wanted."""

    points: Floats  # (class, state, observation)
    density: Floats  # likewise
    # The probability below the point, less one if the point is positive: so both tails keep
    # their digits.
    probability: Floats
    densities: Floats  # (class, state, normal, observation) the terms of the density
    probabilities: Floats  # and of the probability


@kernel
def mixture_at(normals: Normals, points: Floats, wants_probability: bool) -> Values:
    (n_classes, m, n_obs), n_normals = points.shape, len(normals.weight)
    n_wanted, n_nodes = n_obs * wants_probability, n_classes // len(normals.mean)
    values = Values(
        points,
        np.zeros((n_classes, m, n_obs)),
        np.zeros((n_classes, m, n_wanted)),
        np.empty((n_classes, m, n_normals, n_obs)),
        np.empty((n_classes, m, n_normals, n_wanted)),
    )
    for c in range(n_classes):
        for s in range(m):
            x, density, probability = points[c, s], values.density[c, s], values.probability[c, s]
            for k in range(n_normals):
                weight, mean = normals.weight[k], normals.mean[c // n_nodes, s, k]
                inverse_sd = normals.inverse_sd[c // n_nodes, s, k]
                heights, areas = values.densities[c, s, k], values.probabilities[c, s, k]
                for i in range(n_obs):
                    z = (x[i] - mean[i]) * inverse_sd[i]
                    heights[i] = weight[i] * exp(-0.5 * z * z)
                for i in range(n_wanted):
                    z = (x[i] - mean[i]) * inverse_sd[i]
                    tail = normal_tail(z, heights[i])
                    if z < 0.0:
                        areas[i] = tail - weight[i] if x[i] > 0.0 else tail
                    else:
                        areas[i] = -tail if x[i] > 0.0 else weight[i] - tail
                    probability[i] += areas[i]
                for i in range(n_obs):
                    heights[i] *= inverse_sd[i] * (1 / ROOT_TWO_PI)
                    density[i] += heights[i]
    return values


@kernel
def pull_back_mixture(
    normals: Normals,
    values: Values,
    on_density: Floats,
    on_probability: Floats,
    on_normals: Normals,  # added to
    on_location: Floats,  # added to: the gradient in minus the points
) -> None:
    n_classes, m, n_normals, n_obs = values.densities.shape
    n_nodes, has_probability = n_classes // len(normals.mean), values.probability.size > 0
    for c in range(n_classes):
        g = c // n_nodes
        for s in range(m):
            x, on_mu = values.points[c, s], on_location[c, s]
            on_height, on_area = on_density[c, s], on_probability[c, s]
            for k in range(n_normals):
                mean, inverse_sd = normals.mean[g, s, k], normals.inverse_sd[g, s, k]
                heights, areas = values.densities[c, s, k], values.probabilities[c, s, k]
                on_weight, on_mean = on_normals.weight[k], on_normals.mean[g, s, k]
                on_sd = on_normals.inverse_sd[g, s, k]
                for i in range(n_obs):
                    gap, mass = x[i] - mean[i], heights[i] * on_height[i]
                    shift, share = mass * gap * inverse_sd[i] * inverse_sd[i], mass
                    if has_probability:
                        shift -= heights[i] * on_area[i]
                        share += areas[i] * on_area[i]
                    on_weight[i] += share
                    on_mu[i] += shift
                    on_mean[i] += shift
                    on_sd[i] += shift * gap - mass
