"""Sum the likelihood of a batch of units over the components."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.kernels.compiler.decorators import apart
from lqmix_pm.kernels.compiler.elementary import exp, log
from lqmix_pm.kernels.compiler.lanes import WIDTH, absolute, if_below, lanes_of, sum_of_first
from lqmix_pm.kernels.compiler.memory import Pointer, get, put


class Sums(NamedTuple):
    G: int
    n_patterns: int
    pi: Pointer  # (pattern, component)
    pattern: Pointer  # (unit,) to integers
    unit_weight: Pointer  # (unit,)
    loglik: Pointer  # (unit,) out
    d_pi: Pointer  # added to
    level: Pointer  # (component, lane) the likelihood in a component is exp(level) * mass
    mass: Pointer  # likewise; and after `mix_components`, the gradient in it
    prior: Pointer  # likewise, as room
    factor: Pointer
    own: Pointer  # (lane,) room


@apart
def mix_components(sums: Sums, units: Pointer, count: int) -> None:
    G, levels, masses, priors, factors = sums.G, sums.level, sums.mass, sums.prior, sums.factor
    for lane in range(WIDTH):
        sums.own[lane] = sums.unit_weight[units[lane]] if lane < count else 0.0
    for g in range(G):
        put(priors, g * WIDTH, lanes_of(sums.pi[g]))
    for lane in range(count if sums.n_patterns > 1 else 0):
        for g in range(G):
            priors[g * WIDTH + lane] = sums.pi[sums.pattern[units[lane]] * G + g]

    highest, total = lanes_of(-np.inf), lanes_of(0.0)
    for k in range(0, G * WIDTH, WIDTH):
        level = if_below(0.0, get(priors, k), get(levels, k), -np.inf)
        highest = if_below(highest, level, level, highest)
    for k in range(0, G * WIDTH, WIDTH):
        level = get(levels, k)
        factor = exp(if_below(300.0, level - highest, 300.0, level - highest))
        put(factors, k, factor)
        total += if_below(level, np.inf, get(priors, k) * factor * get(masses, k), np.nan)
    weight, loglik = get(sums.own, 0), if_below(0.0, total, highest + log(total), -np.inf)
    put(sums.own, 0, if_below(0.0, absolute(weight), loglik, 0.0))
    for lane in range(count):
        sums.loglik[units[lane]] = sums.own[lane]

    inverse = if_below(0.0, total, 1.0 / total, 0.0)
    for g in range(G):
        prior, factor = get(priors, g * WIDTH), get(factors, g * WIDTH) * inverse
        share = if_below(0.0, factor, factor * get(masses, g * WIDTH), 0.0)
        put(masses, g * WIDTH, if_below(1e-16, prior * share, weight * prior * factor, 0.0))
        put(factors, g * WIDTH, weight * share)
        if sums.n_patterns == 1:
            sums.d_pi[g] += sum_of_first(weight * share, count)
    for lane in range(count if sums.n_patterns > 1 else 0):
        for g in range(G):
            sums.d_pi[sums.pattern[units[lane]] * G + g] += factors[g * WIDTH + lane]
