"""Hamiltonian Monte Carlo on a Python function with one peak, at about three gradients a draw."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lqmix_pm.data.arrays import Floats

Density = Callable[[Floats], tuple[float, Floats]]  # its logarithm, and the gradient of that
_State = tuple[Floats, float, Floats]  # a point, and the density there

_WINDOWS = (20, 20, 40, 60)  # of warm-up; each one corrects the metric
_ACCEPTED, _MOST_STEPS = 0.75, 20


def hamiltonian_draws(
    density: Density, start: Floats, root: Floats, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield draws and their gradients. `root.T @ root` is a first guess at their covariance."""
    state, step = (start, *density(start)), 0.5
    for size in _WINDOWS:
        states = []
        for k in range(size):
            state, chance = _move(density, state, root, step, rng)
            step *= math.exp((chance - _ACCEPTED) / math.sqrt(k + 1))
            states.append(state)
        points, _, slopes = map(np.array, zip(*states, strict=True))
        root = _correction(points @ np.linalg.inv(root), slopes @ root.T) @ root
    while True:
        state = _move(density, state, root, step, rng)[0]
        yield state[0], state[2]


def _move(
    density: Density, state: _State, root: Floats, step: float, rng: np.random.Generator
) -> tuple[_State, float]:
    """Travel about a quarter of a period, after which a normal law has forgotten its start."""
    point, height, slope = state
    speed = rng.normal(size=len(point))
    energy = speed @ speed / 2 - height
    for _ in range(min(math.ceil(rng.uniform(1, 2) / step), _MOST_STEPS)):
        speed = speed + step / 2 * root @ slope
        point = point + step * speed @ root
        height, slope = density(point)
        if not np.isfinite(height + slope.sum()):
            return state, 0.0
        speed = speed + step / 2 * root @ slope
    chance = math.exp(min(float(energy - speed @ speed / 2 + height), 0.0))
    return (point, height, slope) if rng.random() < chance else state, chance


def _correction(points: Floats, slopes: Floats) -> Floats:
    """Return the root of the covariance that gives points and gradients the same spread.

    For a normal law that is exact, even while a chain is still on its way to the peak.
    """
    # The added identity leaves alone the directions that the chain has not tried.
    spread, steepness = (len(x) * np.cov(x.T) + 3 * np.eye(x.shape[1]) for x in (points, slopes))
    half, undo = _power(steepness, 0.5), _power(steepness, -0.5)
    return _power(undo @ _power(half @ spread @ half, 0.5) @ undo, 0.5)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(min=1e-12) ** exponent @ vectors.T
