"""Sum each unit's likelihood over the components."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.kernels.elementary import exp, log
from lqmix_pm.kernels.jit import kernel
from lqmix_pm.kernels.vectors import column_maxima, total_of, unsigned

# A component that is less probable than this for a unit gets none of its weight.
_NEGLIGIBLE = 1e-16


@kernel
def mix_components(
    given: Floats,  # (component, unit) log P(series | component)
    pi: Floats,  # (pattern, 1, component)
    pattern: Ints,  # (unit,)
    unit_weight: Floats,  # (unit,)
    loglik: Floats,  # (unit,) out
    d_pi: Floats,  # added to
) -> Floats:
    """Set each unit's log-likelihood, and return its weight times P(component | series).

    A series that is impossible, or has a NaN, gets minus infinity and no weight.
    """
    G, n_units = given.shape
    prior, ratio = np.empty((G, n_units)), np.empty((G, n_units))
    for g in range(G):
        for unit in range(n_units):
            prior[g, unit] = pi[0, 0, g] if len(pi) == 1 else pi[unsigned(pattern[unit]), 0, g]
        for unit in range(n_units):
            value = given[g, unit]
            ratio[g, unit] = value if prior[g, unit] > 0.0 else -np.inf

    # Subtract the largest term first: a long series would otherwise underflow in every component.
    largest, total = column_maxima(ratio), np.zeros(n_units)
    for g in range(G):
        for unit in range(n_units):
            excess = given[g, unit] - largest[unit]
            value = exp(300.0 if excess > 300.0 else excess)
            ratio[g, unit] = value
            total[unit] += prior[g, unit] * value if given[g, unit] < np.inf else np.nan

    inverse, slope = np.empty(n_units), np.empty(n_units)
    for unit in range(n_units):
        is_possible = total[unit] > 0.0
        value = largest[unit] + log(total[unit]) if is_possible else -np.inf
        inverse[unit] = 1.0 / total[unit] if is_possible else 0.0
        loglik[unit] = value if unit_weight[unit] != 0.0 else 0.0

    for g in range(G):
        for unit in range(n_units):
            slope[unit] = unit_weight[unit] * ratio[g, unit] * inverse[unit]
        if len(pi) == 1:
            d_pi[0, 0, g] += total_of(slope)
        else:
            for unit in range(n_units):
                d_pi[unsigned(pattern[unit]), 0, g] += slope[unit]
        for unit in range(n_units):
            posterior = prior[g, unit] * ratio[g, unit] * inverse[unit]
            ratio[g, unit] = unit_weight[unit] * (posterior if posterior > _NEGLIGIBLE else 0.0)
    return ratio
