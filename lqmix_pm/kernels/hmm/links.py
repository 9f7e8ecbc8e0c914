"""Transition matrices across any number of moves, and their gradient."""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats
from lqmix_pm.kernels.jit import kernel


@kernel
def link_matrices(chains: Chains, gamma: Floats) -> Floats:
    """Return `gamma` to the power of each link's moves: (link, state, next state)."""
    m = gamma.shape[1]
    links, spare = np.empty((len(chains.link_moves), m, m)), np.empty((m, m))
    for link in range(len(links)):
        _power(gamma[chains.link_pattern[link]], chains.link_moves[link], links[link], spare)
    return links


@kernel
def pull_back_links(chains: Chains, gamma: Floats, d_links: Floats, d_gamma: Floats) -> None:
    """Add to `d_gamma` the gradient that `d_links` holds for the powers of `gamma`."""
    # With A = gamma', the upper right block of [[A, D], [0, A]]^k is the sum of A^j D A^(k-1-j).
    m = gamma.shape[1]
    shape = (2 * m, 2 * m)
    block, power, spare = np.zeros(shape), np.empty(shape), np.empty(shape)
    for link in range(len(d_links)):
        pattern = chains.link_pattern[link]
        if chains.link_moves[link] == 1:  # in continuous time, that is every observation
            for r in range(m):
                for s in range(m):
                    d_gamma[pattern, r, s] += d_links[link, r, s]
            continue
        for r in range(m):
            for s in range(m):
                block[r, s] = block[m + r, m + s] = gamma[pattern, s, r]
                block[r, m + s] = d_links[link, r, s]
        _power(block, chains.link_moves[link], power, spare)
        for r in range(m):
            for s in range(m):
                d_gamma[pattern, r, s] += power[r, m + s]


@kernel
def _power(matrix: Floats, exponent: int, power: Floats, spare: Floats) -> None:
    """Square and multiply, so that a long gap costs little more than a short one."""
    for r in range(len(matrix)):
        for s in range(len(matrix)):
            power[r, s] = matrix[r, s] if exponent > 0 else 1.0 * (r == s)
    bit = 1
    while 2 * bit <= exponent:
        bit *= 2
    while bit > 1:
        bit //= 2
        _multiply(power, power, spare)
        if exponent & bit:
            _multiply(power, matrix, spare)


@kernel
def _multiply(left: Floats, right: Floats, spare: Floats) -> None:
    """Replace `left` by `left @ right`."""
    n = len(left)
    for r in range(n):
        for s in range(n):
            spare[r, s] = 0.0
            for k in range(n):
                spare[r, s] += left[r, k] * right[k, s]
    for r in range(n):
        for s in range(n):
            left[r, s] = spare[r, s]
