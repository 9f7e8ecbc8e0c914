"""Reasons to doubt a posterior that its chains alone do not show."""

from collections.abc import Iterator

import numpy as np
from pytensor.graph.traversal import ancestors

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.search.align import matched
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.params import Params

# A maximum this far below the best can still hold a good share of the posterior.
_SIMILAR_HEIGHT = 5.0


def of_model(built: Built) -> Iterator[str]:
    model, panel = built.model, built.panel
    if "offset" not in model.named_vars:
        return
    own = set(ancestors([model["offset"]])) & set(model.free_RVs)
    count = sum(int(each.size.eval(mode="FAST_COMPILE")) for each in own)
    if count >= len(panel.units) / 2:
        yield (
            f"The offset has {count:,} parameters for {len(panel.units):,} units, so each unit's "
            "log-likelihood rests on values fitted to that unit. LOO then does not leave it out, "
            'and flatters this model. For effects of units, use effects="normal", which is '
            "integrated out."
        )


def of_modes(problem: Problem, found: Maxima, draws: Params) -> Iterator[str]:
    """Warn of maxima about as high as the best that lie outside the cloud of draws."""
    best = found.modes[0]
    similar = [mode for mode in found.modes if mode.loglik > best.loglik - _SIMILAR_HEIGHT]
    if len(similar) == 1 or len(draws.beta) <= len(best.params.coef):  # too few to span a cloud
        return
    thinned = problem.scaling.to_standard(draws).unstack()
    thinned = thinned[:: max(len(thinned) // 1000, 1)]
    cloud = np.array([matched(params, best.params).coef for params in thinned])
    precision = np.linalg.pinv(np.atleast_2d(np.cov(cloud.T)))

    def remoteness(points: Floats) -> Floats:
        gap = points - cloud.mean(axis=0)
        return np.sum(gap @ precision * gap, axis=-1)

    edge = np.quantile(remoteness(cloud), 0.995)
    missed = [mode for mode in similar if remoteness(matched(mode.params, best.params).coef) > edge]
    if missed:
        heights = ", ".join(f"{mode.loglik + problem.scaling.log_jacobian:.1f}" for mode in missed)
        yield (
            f"The likelihood has {len(similar)} distinct modes of similar height, and the chains "
            f"did not visit {len(missed)} of them (log-likelihood {heights}). Unless your priors "
            "rule those out, the intervals are too narrow. Compare with the bootstrap, which "
            "visits them, or try a smaller G or m."
        )
