"""Labels of components and states: put them in order, or match them to another solution's."""

import numpy as np
import scipy  # it imports scipy.optimize on first use

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.params import Params


def in_order(params: Params) -> Params:
    """Sort components, and states, by their first coefficient."""
    components, states = (
        np.lexsort(values.T[::-1]) if values.size else np.arange(len(values))
        for values in (params.zeta, params.alpha)
    )
    return _relabelled(params, components, states)


def matched(params: Params, reference: Params) -> Params:
    """Relabel to lie closest to `reference`. Both are on the standard scale."""
    components, states = _match(params.zeta, reference.zeta), _match(params.alpha, reference.alpha)
    return _relabelled(params, components, states)


def distance(params: Params, reference: Params, qtl: Floats) -> float:
    """Return the largest gap between matched coefficients, in mean absolute errors."""
    other = matched(params, reference)
    return float(
        np.abs(other.coef - reference.coef).max() / reference.law.mean_error(reference, qtl)
    )


def _relabelled(params: Params, components: Ints, states: Ints) -> Params:
    is_same = all(order == sorted(order) for order in (components.tolist(), states.tolist()))
    return params if is_same else params.take(components, states)


def _match(values: Floats, reference: Floats) -> Ints:
    # The least total squared distance is the greatest total inner product.
    return scipy.optimize.linear_sum_assignment(reference @ values.T, maximize=True)[1]
