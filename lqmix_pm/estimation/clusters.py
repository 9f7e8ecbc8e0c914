"""What the responses say of the clusters' effects, and the likelihood with those integrated out."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logsumexp

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.arrays import Arrays, Shard
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.cluster.posterior import Bound, Clusters, Found, Normal
from lqmix_pm.model.likelihood import (
    Derivatives,
    Mixture,
    adapted_frames,
    n_classes,
    residuals,
    rule_of,
)
from lqmix_pm.model.params import Params

from .integration import unit_logliks
from .parallel.shards import shards

_NODES = {1: 7, 2: 3}  # along each effect


@dataclass(frozen=True)
class ClusterPosterior:
    arrays: Arrays
    params: Params
    weight: Floats  # (unit,)
    clusters: Clusters
    bound: Bound

    @classmethod
    def of(cls, arrays: Arrays, params: Params, weight: Floats) -> "ClusterPosterior":
        params, clusters = params.core, Clusters.of(arrays, weight)
        start, root = rough_posterior(arrays, params, clusters), params[CLUSTER_ROOT]
        near = less(arrays, clusters.offset(start.mean @ root))
        parts = [
            (
                each,
                adapted_frames(each, params, rule_of(params)) if params.law.unit_effects else None,
            )
            for each in shards(near, n_classes(params))
        ]

        def likelihood(offset: Floats) -> Found:
            y = arrays.data.y - offset
            found = [
                Mixture.of(shard.given(y), params, 0, frames).derivatives(weight[shard.units])
                for shard, frames in parts
            ]
            return gathered(found, weight)

        return cls(arrays, params, weight, clusters, clusters.bound(likelihood, root, start))

    def effects(self) -> tuple[Floats, Floats]:
        """Return their means and variances: (cluster, effect)."""
        (mean, factor), root = self.bound.posterior, self.params[CLUSTER_ROOT]
        return mean @ root, np.sum((factor.mT @ root) ** 2, axis=1)

    def offset(self, u: Floats | None = None) -> Floats:
        """Return what the effects add to each observation: at their means, or else at `u`."""
        u = self.bound.posterior.mean if u is None else u
        return self.clusters.offset(u @ self.params[CLUSTER_ROOT])

    def given_the_others(self) -> Normal:
        return self.clusters.given_the_others(self.bound)

    def loglik(self, threads: int = 1) -> float:
        """Integrate by Gauss-Hermite nodes around each posterior, which closes the bound's gap."""
        posterior, clusters = self.bound.posterior, self.clusters
        size = posterior.mean.shape[1]
        nodes, mass = np.polynomial.hermite_e.hermegauss(_NODES[size])
        volume, logs = np.linalg.slogdet(posterior.factor)[1], []
        for places in map(list, product(range(len(nodes)), repeat=size)):
            u = posterior.at(point := nodes[places])
            units = unit_logliks(less(self.arrays, self.offset(u)), self.params, threads)[0]
            prior = (point @ point - np.sum(u**2, axis=1)) / 2 + volume
            own = clusters.totals(units * self.weight) / clusters.weight
            logs.append(own + prior + np.log(mass[places] / mass.sum()).sum())
        return float(clusters.weight @ logsumexp(logs, axis=0))


def gathered(found: list[Derivatives], weight: Floats) -> Found:
    """Join the shards' derivatives."""
    return Found(
        np.concatenate([each.loglik for each in found]) * weight,
        np.concatenate([each.on_location.sum(axis=(0, 1)) for each in found]),
        np.sum([each.on_free for each in found], axis=0),
    )


def less(arrays: Arrays, offset: Floats) -> Shard:
    return Shard.whole(arrays).given(arrays.data.y - offset)


def rough_posterior(arrays: Arrays, params: Params, clusters: Clusters) -> Normal:
    """Guess it from the residuals, as if each unit were one observation with normal errors."""
    latent, residual = params.latent(arrays.patterns), residuals(arrays.data, params)
    residual = np.einsum("g,gsi->i", latent.pi.mean(axis=(0, 1)), residual) / residual.shape[1]
    residual = residual.clip(*np.quantile(residual, [0.01, 0.99]))
    loadings, counts = params[CLUSTER_ROOT] @ clusters.columns, np.diff(arrays.chains.first)
    variance = max(
        residual.var() - np.mean(np.sum(loadings**2, axis=0)), residual.var() / 4, 1e-300
    )

    def summed(values: Floats) -> Floats:
        by_unit = np.add.reduceat(values, clusters.first, axis=-1) / counts / variance
        return clusters.totals(np.moveaxis(by_unit, -1, 0))

    covariance = np.linalg.inv(np.eye(len(loadings)) + summed(loadings[:, None] * loadings))
    mean = np.einsum("cjk,ck->cj", covariance, summed(loadings * residual))
    return Normal(mean, np.linalg.cholesky(covariance))
