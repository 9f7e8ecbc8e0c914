"""Seen alone, a unit's cluster effects are just more normal effects of its own.

That gives a model of two levels, which everything that reads one unit at a time can use as it is.
"""

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.extras import Extras
from lqmix_pm.model.arrays import Arrays, effect_columns, unit_of
from lqmix_pm.model.extensions.normal import ROOT, NormalEffects
from lqmix_pm.model.params import Params

from .effects import CLUSTER_ROOT
from .posterior import Normal


def merged(arrays: Arrays, params: Params, known: Normal) -> tuple[Floats, Extras, Params]:
    """Return an offset for each observation, and the extras and values of the two-level model.

    `known` holds each unit's law of its cluster's u.
    """
    law, unit, columns = params.law, unit_of(arrays.chains), arrays.extras.cluster_effects
    assert columns is not None
    of_cluster = params[CLUSTER_ROOT] @ columns
    offset = np.einsum("ik,ki->i", known.mean[unit], of_cluster)
    loadings = known.factor.mT @ params[CLUSTER_ROOT]  # (unit, factor, column)
    if law.unit_effects:
        own, size = params[ROOT], len(columns)
        both = np.zeros((len(loadings), len(own) + size, len(own) + size))
        both[:, :size, :size], both[:, size:, size:] = loadings, own
        loadings, columns = both, np.vstack([columns, effect_columns(arrays)])
    # Columns that the levels share need only one dimension of the quadrature.
    sizes = np.linalg.norm(columns, axis=1, keepdims=True).clip(min=1e-300)
    mix, spans, basis = np.linalg.svd(columns / sizes, full_matrices=False)
    count = max(int(np.sum(spans > 1e-9)), 1)
    roots = np.linalg.qr(loadings @ (sizes * mix * spans)[:, :count], mode="r")
    effects = np.einsum("ijk,ki->ji", roots[unit], basis[:count], order="C")

    level = law.unit_effects.level if law.unit_effects else 1
    two_levels = law.with_extensions([NormalEffects(count, level)])
    parts = (*params.parts[: 6 + len(law.own_blocks)], np.eye(count), *params.derived)
    extras = arrays.extras._replace(effects=effects, cluster_effects=None)
    return offset, extras, Params(two_levels, parts)
