"""The log probability of staying or leaving after a visit, and its part of EM."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Regression

from .compiler.decorators import kernel, loop
from .compiler.elementary import exp, log
from .compiler.old_rows import add_margins
from .compiler.vectors import add_scaled, dot, solve


class Hazard(NamedTuple):
    """A whole panel's design, and views of the parameters."""

    design: Floats  # (term, observation)
    fate: Floats  # (observation,)
    coef: Floats  # (term,)
    by_component: Floats
    by_state: Floats
    largest: Floats  # (term,) each column's largest size
    chance: Floats  # (component, state, observation) of the other fate, from the last E-step


@loop
def _add_fates(odds: Floats, fate: Floats, target: Floats, other: Floats) -> None:
    """Add each fate's log probability to `target`, and put the other fate's chance in `other`."""
    for i in range(len(odds)):
        other[i] = exp(-abs(odds[i]))
    for i in range(len(odds)):
        signed, total = fate[i] * odds[i], 1.0 + other[i]
        target[i] += abs(fate[i]) * (min(signed, 0.0) - log(total))
        other[i] = (other[i] if signed > 0.0 else 1.0) / total


@kernel
def add_fates(odds: Floats, fate: Floats, target: Floats) -> Floats:
    """Add the fates' log probabilities to `target`. Return the chance of the other fate."""
    other = np.empty(odds.shape)
    for g in range(odds.shape[0]):
        for s in range(odds.shape[1]):
            _add_fates(odds[g, s], fate, target[g, s], other[g, s])
    return other


@kernel
def add_leaving(data: Regression, hazard: Hazard, target: Floats) -> None:
    n_obs = len(data.y)
    shared, odds = np.zeros(n_obs), np.empty(n_obs)
    for j in range(len(hazard.coef)):
        add_scaled(shared, hazard.coef[j], hazard.design[j, data.start :])
    for g in range(target.shape[0]):
        for s in range(target.shape[1]):
            for i in range(n_obs):
                odds[i] = shared[i] + hazard.by_component[g] + hazard.by_state[s]
            other = hazard.chance[g, s, data.start : data.start + n_obs]
            _add_fates(odds, hazard.fate[data.start :], target[g, s], other)


@kernel
def leaving_equations(data: Regression, hazard: Hazard, weight: Floats) -> Floats:
    """Return the curvature in (coef, by component, by state), and the slope as a last column."""
    G, m, n_obs = weight.shape
    n_terms, fate = len(hazard.coef), hazard.fate[data.start :]
    slope, bend = np.empty((G + 1, m + 1, n_obs)), np.empty((G + 1, m + 1, n_obs))
    for g in range(G):
        for s in range(m):
            other, w = hazard.chance[g, s, data.start :], weight[g, s]
            pull, curve = slope[g, s], bend[g, s]
            for i in range(n_obs):
                pull[i] = w[i] * fate[i] * other[i]
                curve[i] = pull[i] * fate[i] * (1.0 - other[i])
    add_margins(slope, n_obs)
    add_margins(bend, n_obs)
    size = n_terms + G + m
    system, scaled = np.zeros((size, size + 1)), np.empty(n_obs)
    for a in range(size):
        j, g, s = _owner(a, n_terms, G, m)
        left = hazard.design[j, data.start :]
        system[a, size] = dot(slope[g, s], left)
        for b in range(a + 1):
            k, h, t = _owner(b, n_terms, G, m)
            if (g == h or max(g, h) == G) and (s == t or max(s, t) == m):
                curve = bend[min(g, h), min(s, t)]
                for i in range(n_obs):
                    scaled[i] = curve[i] * left[i]
                system[a, b] = system[b, a] = dot(scaled, hazard.design[k, data.start :])
    return system


@loop
def _owner(place: int, n_terms: int, G: int, m: int) -> tuple[int, int, int]:
    """Return a parameter's column, component and state. One past the last means all."""
    if place < n_terms:
        return place, G, m
    return (0, place - n_terms, m) if place < n_terms + G else (0, G, place - n_terms - G)


@kernel
def leaving_step(system: Floats, hazard: Hazard) -> None:
    """Take a Newton step. One that moves no log odds by more than 1 is sure to gain."""
    size, n_terms, G = len(system), len(hazard.coef), len(hazard.by_component)
    curvature, move = np.empty((size, size)), np.empty((size, 1))
    for a in range(size):
        for b in range(size):
            curvature[a, b] = system[a, b] + 1e-2 * (a == b)  # keeps separation finite
        move[a, 0] = system[a, size]
    if not solve(curvature, move):
        return
    reach, furthest = 0.0, 0.0
    for a in range(size):
        if a < n_terms:
            reach += abs(move[a, 0]) * hazard.largest[a]
        else:
            furthest = max(furthest, abs(move[a, 0]))
    length = 1.0 / max(reach + 2.0 * furthest, 1.0)
    for a in range(size):
        if a < n_terms:
            hazard.coef[a] += length * move[a, 0]
        elif a < n_terms + G:
            hazard.by_component[a - n_terms] += length * move[a, 0]
        else:
            hazard.by_state[a - n_terms - G] += length * move[a, 0]
