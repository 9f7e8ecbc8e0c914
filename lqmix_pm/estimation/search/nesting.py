"""A smaller model's solution, as a start for a larger one."""

import numpy as np

from lqmix_pm.data.panel import Panel
from lqmix_pm.model.layout import Layout
from lqmix_pm.model.params import Params


def carried_over(old: Params, smaller: Layout, larger: Panel) -> Params:
    """Write a solution in a larger model's columns, where fewer terms are fixed."""
    (old_fixed, old_tc, old_tv), (fixed, tc, tv) = smaller.coding.blocks, larger.coding.blocks
    beta = dict(zip(old_fixed, old.beta, strict=True))
    zeta, alpha = np.zeros((len(old.zeta), len(tc))), np.zeros((len(old.alpha), len(tv)))
    for new, columns, before, old_columns in (
        (alpha, tv, old.alpha, old_tv),
        (zeta, tc, old.zeta, old_tc),
    ):
        for place, column in enumerate(columns):
            was_random = column in old_columns
            new[:, place] = (
                before[:, old_columns.index(column)] if was_random else beta.pop(column, 0.0)
            )
    # With one class there were no latent covariates; their coefficients start at zero.
    logits = [
        np.pad(block, [(0, 0), (0, 0), (0, patterns.shape[1] - block.shape[2])])
        for block, patterns in zip(old.logits, larger.patterns, strict=True)
    ]
    rest = (*logits, *old.own, *old.extra)
    return Params(old.law, (np.array([beta[c] for c in fixed]), zeta, alpha, *rest))
