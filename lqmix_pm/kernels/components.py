"""Sum a unit's likelihood over the components."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats, Ints
from .elementary import exp, log
from .jit import apart
from .lanes import WIDTH, absolute, get, if_below, lanes_of, load, put, store, sum_of_first


class Sums(NamedTuple):
    pi: Floats  # (pattern, 1, component)
    pattern: Ints  # (unit,)
    unit_weight: Floats  # (unit,)
    level: Floats  # (component, unit) the likelihood in a component is exp(level) * mass
    mass: Floats  # (component, unit) and after `mix_components`, the gradient in it
    loglik: Floats  # (unit,) out
    d_pi: Floats  # added to


@apart
def mix_components(sums: Sums) -> None:
    pi, size = sums.pi, len(sums.level) * WIDTH
    priors, factors = np.empty(size), np.empty(size)
    for unit in range(0, len(sums.loglik), WIDTH):
        count = min(len(sums.loglik) - unit, WIDTH)
        for g in range(len(sums.level)):
            put(priors, g * WIDTH, lanes_of(pi[0, 0, g]))
        for lane in range(count if len(pi) > 1 else 0):
            row = pi[np.uint64(sums.pattern[unit + lane]), 0]
            for g in range(len(row)):
                priors[np.uint64(g * WIDTH + lane)] = row[g]

        highest, total = lanes_of(-np.inf), lanes_of(0.0)
        for g in range(len(sums.level)):
            level = if_below(0.0, get(priors, g * WIDTH), load(sums.level[g], unit), -np.inf)
            highest = if_below(highest, level, level, highest)
        for g in range(len(sums.level)):
            level = load(sums.level[g], unit)
            factor = exp(if_below(300.0, level - highest, 300.0, level - highest))
            put(factors, g * WIDTH, factor)
            term = get(priors, g * WIDTH) * factor * load(sums.mass[g], unit)
            total += if_below(level, np.inf, term, np.nan)
        weight = load(sums.unit_weight, unit)
        loglik = if_below(0.0, total, highest + log(total), -np.inf)
        store(sums.loglik, unit, if_below(0.0, absolute(weight), loglik, 0.0))

        inverse = if_below(0.0, total, 1.0 / total, 0.0)
        for g in range(len(sums.level)):
            prior, factor = get(priors, g * WIDTH), get(factors, g * WIDTH) * inverse
            share = if_below(0.0, factor, factor * load(sums.mass[g], unit), 0.0)
            store(sums.mass[g], unit, if_below(1e-16, prior * share, weight * prior * factor, 0.0))
            put(factors, g * WIDTH, weight * share)
            if len(pi) == 1:
                sums.d_pi[0, 0, g] += sum_of_first(weight * share, count)
        for lane in range(count if len(pi) > 1 else 0):
            row = sums.d_pi[np.uint64(sums.pattern[unit + lane]), 0]
            for g in range(len(row)):
                row[g] += factors[np.uint64(g * WIDTH + lane)]
