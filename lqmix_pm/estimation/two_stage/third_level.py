"""A third level. The search sees the responses less a guess at the clusters' effects, and only its
best maxima climb on with those effects integrated out."""

from dataclasses import replace

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.clusters import ClusterPosterior, less
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.extensions.cluster import ClusterEffects
from lqmix_pm.model.extensions.cluster.merging import merged
from lqmix_pm.model.extensions.cluster.posterior import Clusters
from lqmix_pm.model.params import Params

from .effects import with_effects

_LEAST = 0.1  # of the residuals' sd: a variance of zero has no slope to climb


def without_clusters(problem: Problem) -> tuple[Problem, Floats]:
    """Return the problem less each cluster's shrunk regression, and a root of their covariance.

    That is the method of moments: clusters differ by more than their units' scatter explains.
    """
    clusters, design = Clusters.of(problem, np.ones(problem.n_units)), problem.data.design
    y = problem.data.y.clip(*np.quantile(problem.data.y, [0.005, 0.995]))
    residual, z = y - np.linalg.lstsq(design.T, y, rcond=None)[0] @ design, clusters.columns

    def by_unit(values: Floats) -> Floats:
        return np.moveaxis(np.add.reduceat(values, clusters.first, axis=-1), -1, 0)

    gram, pulls = clusters.totals(by_unit(z[:, None] * z)), clusters.totals(by_unit(z * residual))
    inverse, sizes = np.linalg.pinv(gram, 1e-6), np.bincount(clusters.of_unit)
    own = np.einsum("cjk,ck->cj", inverse, pulls)
    scores = by_unit(z * (residual - clusters.offset(own)))
    scatter = scores.T @ scores / max(problem.n_units - len(sizes), 1)
    noise = sizes[:, None, None] * inverse @ scatter @ inverse
    excess = np.average(own[:, :, None] * own[:, None] - noise, axis=0, weights=sizes)
    values, vectors = np.linalg.eigh(excess)
    covariance = vectors * values.clip(min=_LEAST**2 * residual.var()) @ vectors.T
    shrunk = np.einsum("cjk,ck->cj", covariance @ np.linalg.inv(covariance + noise), own)
    root = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1].T
    return replace(problem, data=less(problem, clusters.offset(shrunk)).data), root


def with_clusters(params: Params, effects: ClusterEffects, root: Floats) -> Params:
    law = params.law.with_extensions([*params.law.extensions, effects])
    return Params(law, (*params.core.parts, np.ascontiguousarray(root)))


def with_cluster_effects(
    problem: Problem, params: Params, weight: Floats, stop: Floats, like: Params | None = None
) -> Params:
    """Do stage 2, with each unit's cluster effects as the cluster's other units tell of them."""
    known = ClusterPosterior.of(problem, params, weight).given_the_others()
    offset, extras, two_levels = merged(problem, params.core, known)
    alone = replace(problem, data=less(problem, offset).data, extras=extras)
    found = with_effects(alone, two_levels, weight, stop, like)
    return Params(params.law, (*params.core.parts, *found.derived))
