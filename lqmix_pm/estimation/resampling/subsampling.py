"""On a large panel, a replicate draws only a share of the clusters.

Its estimate then strays further than a whole replicate's would, by one over the root of that share,
and is drawn back by as much. This is the m out of n bootstrap of Bickel, Götze and van Zwet (1997).
"""

import numpy as np

from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.params import Params

from .bootstrap import Resampler, designs_of

# What a replicate holds at the least: rows, clusters, and clusters that inform any one term,
# stratum or class.
ROWS, CLUSTERS, FEW = 25_000, 1_000, 25
_LARGEST_SHARE = 1 / 8  # a larger one saves too little


def share_to_draw(problem: Problem) -> float:
    """The data alone decide it, so that fits at several quantiles draw the same clusters."""
    if (share := ROWS / len(problem.data.y)) > _LARGEST_SHARE:
        return 1.0
    resampler, weight = problem.derived(Resampler.of), problem.sampling.weight
    sizes = list(map(len, resampler.strata))
    leverage = max(
        np.bincount(resampler.cluster, design.leverage(weight)).max()
        for design in designs_of(problem)
    )
    share = max(share, CLUSTERS / sum(sizes), FEW / min(sizes), FEW * float(leverage))
    return share if share <= _LARGEST_SHARE else 1.0


def drawn_back(replicate: Params, fit: Params, share: float) -> Params:
    """A mean of two valid sets of values is valid, whatever their constraints."""
    own = np.sqrt(share)
    parts = (own * a + (1 - own) * b for a, b in zip(replicate.parts, fit.parts, strict=True))
    return Params(replicate.law, tuple(parts))


def doubt(problem: Problem, fit: Params, has_rival: bool, share: float) -> str:
    """Say why a share may not stand for the whole, if there is a reason."""
    chains, qtl, latent = problem.chains, problem.data.qtl, fit.latent(problem.patterns)
    units = latent.pi[chains.membership_pattern, 0].sum(axis=0).min()
    gamma, occupied = latent.gamma.mean(axis=0), latent.delta.mean(axis=(0, 1))
    visits = np.zeros(problem.m)
    for _ in range(len(problem.data.y) // problem.n_units):
        visits, occupied = visits + problem.n_units * occupied, occupied @ gamma
    in_tail = (problem.observations.sum(axis=0) * np.minimum(qtl, 1 - qtl)).min()
    reasons = {
        "another maximum is almost as high": has_rival,
        "that leaves few units in the rarest class": share * min(units, visits.min()) < FEW,
        "that leaves few observations beyond the quantile": share * in_tail < 4 * FEW,
    }
    if not any(reasons.values()):
        return ""
    return (
        f"Each bootstrap replicate draws {100 * share:.2g} % of this large panel, and "
        f"{max(reasons, key=reasons.__getitem__)}, so the standard errors may be wrong. Call "
        "bootstrap(subsample=False) on the result."
    )
