"""Reasons to doubt a posterior that its chains alone do not show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from pytensor.graph.traversal import ancestors

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.methods import method_of
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.align import matched
from lqmix_pm.estimation.search.rounds import Maxima
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.averages import Averages
from lqmix_pm.model.params import Params

# A maximum this far below the best can still hold a good share of the posterior.
_SIMILAR_HEIGHT = 5.0
_APART = 3.0  # posterior standard deviations; stage 2's own noise makes up about one


def of_model(built: Built) -> Iterator[str]:
    model, panel = built.model, built.panel
    if built.source is not None and panel.spec.cluster is not None:
        yield (
            "This posterior takes units as independent, and cluster= does not widen it. Give the "
            "clusters an offset= of their own, or use the bootstrap."
        )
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


def of_stages(
    built: Built, problem: Problem, found: Maxima, draws: xr.Dataset, levels: Sequence[float]
) -> Iterator[str]:
    """Compare the effects that the law implies with those of the two-stage fit."""
    if built.source is None or "offset" in draws:
        return
    layout, panel, worst = built.layout, built.panel, (_APART, "")
    averages = Averages(layout, int(panel.occasion.max()) + 1)
    for qtl in list(np.c_[levels]) or [problem.data.qtl]:
        own = replace(problem, data=problem.data._replace(qtl=qtl))
        fit = problem.scaling.to_user(
            method_of(layout.law, own, Workers()).completed(found.modes[0].params)
        )
        theirs = averages.of(layout.values(Params(layout.law, fit.parts), panel))
        at = draws.sel(qtl=qtl[0]) if levels else draws
        ours = averages.of(layout.values(layout.draws(at), panel))
        gaps = np.abs(ours.mean(axis=0) - theirs) / ours.std(axis=0).clip(min=1e-300)
        for column, gap, mean, other in zip(
            averages.columns, gaps, ours.mean(axis=0), theirs, strict=True
        ):
            if gap > worst[0] and column.label != "Intercept":
                name = f"{layout.coding.name_of(column)} at qtl={qtl[column.response]:g}"
                worst = gap, f"{name} is {mean:.3g} in the posterior and {other:.3g} in the fit"
    if worst[1]:
        yield (
            f"The posterior and the two-stage fit disagree: the effect of {worst[1]}, "
            f"{worst[0]:.1f} posterior standard deviations apart. The posterior leans harder on "
            "the error law. Unless your priors explain it, prefer the fit; or add curves to the "
            "formula, raise kernels=, or transform the response."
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
