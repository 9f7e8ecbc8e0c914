"""What a unit's past says of its present. Nodes that suit a whole series do not suit its start."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.table import Mask
from lqmix_pm.model.arrays import (
    Arrays,
    Shard,
    effect_columns,
    has_history,
    rows_of,
    running_total,
    unit_of,
)
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.normal import ROOT
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params

# A forecast needs the posterior's shape along each row's own direction, and not only its integral.
FORECAST_LEVEL = 3


class Stage(NamedTuple):
    """Classes that suit some observations: `own` in the mixture, and `at` in the panel."""

    mixture: Mixture
    own: Ints
    at: Ints


def stages(arrays: Arrays, params: Params, wanted: Mask, inclusive: bool) -> Iterator[Stage]:
    """Group the `wanted` observations by how many responses precede them, or are them too."""
    if params.law.unit_effects is None:
        yield Stage(Mixture(arrays, params), np.flatnonzero(wanted), np.flatnonzero(wanted))
        return
    known, unit = ~np.isnan(arrays.data.y), unit_of(arrays.chains)
    earlier = running_total(known.astype(np.int64), arrays.chains)
    depth, cuts = earlier + known * inclusive, [0]
    while cuts[-1] <= depth.max():  # a fifth more responses narrow a posterior only a little
        cuts.append(cuts[-1] + max(cuts[-1] // 5, 1))
    for low, high in pairwise(cuts):
        if not len(at := np.flatnonzero(wanted & (low <= depth) & (depth < high))):
            continue
        last = at[np.diff(unit[at], append=-1) != 0]  # a forecast reads nothing after it
        some = unit[last], None if inclusive else last + 1 - arrays.chains.first[unit[last]]
        part, rows = Shard.of_units(arrays, *some), rows_of(arrays.chains, *some)[1]
        nodes = low and Mixture.of(part.knowing(earlier[rows] < low), params, FORECAST_LEVEL).nodes
        yield Stage(Mixture(part, params, nodes or None), np.searchsorted(rows, at), at)


def forecast_quantiles(arrays: Arrays, params: Params, wanted: Mask) -> Floats:
    """Return the quantile of each `wanted` observation, given its unit's earlier responses."""
    found = np.full(len(wanted), np.nan)
    for mixture, own, at in stages(arrays, params, wanted, inclusive=False):
        data = mixture.arrays.data
        pool = np.full(len(data.y), -1)
        pool[own] = np.arange(len(own))
        found[at] = pooled_quantiles(mixture, 1.0, pool, data.qtl[data.response[own]])
    return found


def forecast_places(arrays: Arrays, params: Params) -> Floats:
    """Return the chance of a value below each response, given its unit's earlier responses."""
    found = np.empty(len(arrays.data.y))
    for mixture, own, at in stages(arrays, params, np.ones(len(found), bool), inclusive=False):
        found[at] = distribution_function(mixture)(mixture.arrays.data.y)[own]
    return found


def pooled_quantiles(
    mixture: Mixture, weight: Floats | float, pool: Ints, qtl: Floats, offset: Floats | float = 0.0
) -> Floats:
    """Return the quantile of each pool's forecasts together."""
    arrays, params, mass = mixture.arrays, mixture.params, mixture.forecast(by_pair=True) * weight
    return params.law.quantiles(
        arrays, params, mixture.locations() + offset, mass, pool, qtl, _blur(mixture)
    )


def distribution_function(mixture: Mixture) -> Callable[[Floats], Floats]:
    """Return each forecast's chance of a value below y. Responses that are known keep theirs."""
    arrays, params, known = Shard.whole(mixture.arrays), mixture.params, mixture.arrays.data.y
    mu, blur, weight = mixture.locations(), _blur(mixture), mixture.forecast(by_pair=True)
    law = params.law if has_history(arrays) else params.law.independent()

    def below(y: Floats) -> Floats:
        data = arrays.data._replace(y=np.where(np.isnan(known), y, known))
        chances = law.below(arrays._replace(data=data), params, mu, blur)
        return np.sum(weight * chances, axis=(0, 1)) / weight.sum(axis=(0, 1))

    return below


def _blur(mixture: Mixture) -> Floats | None:
    """Return the sd of what normal effects add, as far as the mixture has no nodes for them."""
    params, arrays, loadings = mixture.params, mixture.arrays, []
    if params.law.unit_effects and mixture.nodes is None:
        loadings.append(params[ROOT] @ effect_columns(arrays))
    if params.law.cluster_effects and arrays.extras.cluster_effects is not None:
        loadings.append(params[CLUSTER_ROOT] @ arrays.extras.cluster_effects)
    return np.linalg.norm(np.vstack(loadings), axis=0) if loadings else None
