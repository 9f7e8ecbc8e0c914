"""Rules for integrals of functions that are about a standard normal density.

Each is an even lattice, stretched towards the tails. Gauss-Hermite rules spend most of their nodes
far out, and need twice as many to resolve a narrow kernel of the errors.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import expm

from lqmix_pm.kernels.nodes import Rule

_STRETCH = 4.0  # beyond this, the nodes spread out exponentially
_STEPS = {1: 2.0, 2: 2.5, 3: 2.45}  # from the centre to the edge at level 0, by dimension


@cache
def rule_for(dimension: int, level: int) -> Rule:
    """Each level has about twice the nodes of the one before."""
    steps = _STEPS[dimension] * 2 ** (level / dimension)
    radius = 2 + np.log2(steps) + 0.3 * (dimension - 1)
    lattice = np.array(list(product(range(-int(steps), int(steps) + 1), repeat=dimension)))
    lattice = lattice[np.linalg.norm(lattice, axis=1) <= steps]
    # Turned, so that the nodes take many values along any one effect.
    skew = np.array([[0, 0.55, 0.35], [-0.55, 0, 0.75], [-0.35, -0.75, 0]])[:dimension, :dimension]
    even = lattice * (radius / steps / _STRETCH)
    nodes = _STRETCH * np.sinh(even) @ expm(skew)
    log_mass = np.log(np.cosh(even)).sum(axis=1) - 0.5 * np.sum(nodes**2, axis=1)
    log_mass -= np.logaddexp.reduce(log_mass)
    nodes /= np.sqrt(np.exp(log_mass) @ nodes[:, 0] ** 2)  # exact for a normal law's variance
    return Rule(np.c_[np.ones(len(nodes)), nodes], log_mass + 0.5 * np.sum(nodes**2, axis=1))
