"""The law's own parameters, and the free values that estimation moves."""

import math
from typing import NamedTuple

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import add_scaled, dot, softmax, total_of


class Shape(NamedTuple):
    """The law's own blocks: their values, their free values or a gradient."""

    stretch: Floats  # (column,)
    tilt: Floats  # (normal, column)
    shift: Floats  # (normal, column)
    weight: Floats  # (response, normal)
    mean: Floats  # (response, normal)
    sd: Floats  # (response, normal)
    by_component: Floats  # (response, component)
    by_state: Floats  # (response, state)
    rho: Floats  # (response,)


@kernel
def constrain(free: Shape, owner: Ints, rho_limit: float, shape: Shape) -> None:
    """Fill `shape` from free values. `owner` is each column's response.

    A sine keeps rho within its limit. A maximum at that limit is then a smooth peak like any other.
    """
    n_normals = len(free.tilt)
    for r in range(len(free.rho)):
        for k in range(n_normals):
            shape.weight[r, k], shape.sd[r, k] = free.weight[r, k], math.exp(free.sd[r, k])
        softmax(shape.weight[r])
        centre = dot(shape.weight[r], free.mean[r])
        for k in range(n_normals):
            shape.mean[r, k] = free.mean[r, k] - centre
        _set_spreads(free.by_component[r], shape.by_component[r])
        _set_spreads(free.by_state[r], shape.by_state[r])
        shape.rho[r] = rho_limit * math.sin(free.rho[r])
    for j in range(len(owner)):
        shape.stretch[j] = free.stretch[j]
        for values, centred in ((free.tilt, shape.tilt), (free.shift, shape.shift)):
            centre = 0.0
            for k in range(n_normals):
                centre += shape.weight[owner[j], k] * values[k, j]
            for k in range(n_normals):
                centred[k, j] = values[k, j] - centre


@kernel
def _set_spreads(logs: Floats, spreads: Floats) -> None:
    centre = total_of(logs) / len(logs)
    for c in range(len(logs)):
        spreads[c] = math.exp(logs[c] - centre)


@kernel
def pull_back_constraints(shape: Shape, owner: Ints, rho_limit: float, gradient: Shape) -> None:
    """Turn a gradient in the values, or for positive ones in their logs, into that in free ones."""
    n_normals = len(shape.tilt)
    for j in range(len(owner)):
        for values, on_values in ((shape.tilt, gradient.tilt), (shape.shift, gradient.shift)):
            pull = 0.0
            for k in range(n_normals):
                pull += on_values[k, j]
            for k in range(n_normals):
                on_values[k, j] -= shape.weight[owner[j], k] * pull
                gradient.weight[owner[j], k] -= shape.weight[owner[j], k] * values[k, j] * pull
    for r in range(len(shape.rho)):
        pull = total_of(gradient.mean[r])
        for k in range(n_normals):
            gradient.mean[r, k] -= shape.weight[r, k] * pull
            gradient.weight[r, k] -= shape.weight[r, k] * shape.mean[r, k] * pull
        add_scaled(gradient.weight[r], -total_of(gradient.weight[r]), shape.weight[r])
        for spreads in (gradient.by_component[r], gradient.by_state[r]):
            centre = total_of(spreads) / len(spreads)
            for c in range(len(spreads)):
                spreads[c] -= centre
        gradient.rho[r] *= math.sqrt(max(rho_limit**2 - shape.rho[r] ** 2, 0.0))
