"""Rescale posterior draws to the spread of a unit-level sandwich estimate.

The posterior covariance S of a working likelihood is right only when the errors follow its
law. Yang, Wang and He (2016) take S as the inverse curvature, and the scores'
covariance J as the filling. Here the target is S (J + P) S, where the prior's precision P keeps
what a prior contributes.
"""

from collections.abc import Callable

import numpy as np

from ..data.arrays import Chains, Floats, Latent
from ..data.chains import pattern_of
from ..data.panel import Panel
from ..data.specification import LATENT_FORMULAS
from ..kernels.forward_backward import forward_backward
from ..model.likelihood import Mixture
from ..model.params import Params

_DRAWS_FOR_SCORES = 400


def adjusted_draws(panel: Panel, draws: Params) -> Params:
    points = draws.free()
    if len(points) < 10 * points.shape[1]:
        raise ValueError(
            f"The adjustment needs at least {10 * points.shape[1]} draws. Sample more."
        )
    centre, size = points.mean(axis=0), np.maximum(points.std(axis=0), 1e-300)
    # Whiten the draws. Directions that constraints fix, such as a sum of probabilities, drop out.
    left, spread, right = np.linalg.svd((points - centre) / size, full_matrices=False)
    free = spread > 1e-7 * spread[0]
    white = left[:, free] * np.sqrt(len(points))
    to_points = spread[free, None] * right[free] * size / np.sqrt(len(points))

    chosen = np.unique(np.linspace(0, len(points) - 1, _DRAWS_FOR_SCORES).astype(int))
    each, identity = draws.unstack(), np.eye(white.shape[1])
    totals = np.array([unit_scores(panel, each[k]).sum(axis=0) for k in chosen]) @ to_points.T
    # The likelihood's share of the curvature is the slope of its score across the draws. Unlike a
    # Hessian, that feels the kinks. The rest is the prior's.
    slope = np.linalg.lstsq(np.c_[white[chosen], np.ones(len(chosen))], totals, rcond=None)[0][:-1]
    prior = _map_eigenvalues(identity + (slope + slope.T) / 2, lambda values: values.clip(0, 1))

    cluster = panel.sampling.cluster
    scores = np.zeros((cluster.max() + 1, len(identity)))
    np.add.at(scores, cluster, unit_scores(panel, draws.with_free(centre)) @ to_points.T)
    scores = _centred_in_strata(scores, panel)
    root = _map_eigenvalues(scores.T @ scores + prior, lambda values: np.sqrt(values.clip(min=0)))
    return draws.with_free(centre + white @ root @ to_points)


def _centred_in_strata(scores: Floats, panel: Panel) -> Floats:
    """Take off each stratum's mean score: a stratified sample fixes how many it draws of each."""
    stratum = np.zeros(len(scores), np.int64)
    stratum[panel.sampling.cluster] = panel.sampling.stratum
    sizes = np.bincount(stratum)[:, None]
    means = np.zeros((len(sizes), scores.shape[1]))
    np.add.at(means, stratum, scores / sizes[stratum])
    # As in the bootstrap, small strata would understate the variance.
    lost = np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum] if len(sizes) > 1 else 1.0
    return (scores - means[stratum]) * lost


def unit_scores(panel: Panel, params: Params) -> Floats:
    """Return each unit's weighted gradient in `params.free()`."""
    data, chains, first = panel.data, panel.chains, panel.chains.first[:-1]
    # Give every unit and observation a pattern of its own, and the gradient comes out by unit.
    patterns = [pattern_of(chains, name) for name in LATENT_FORMULAS]
    latent = Latent(
        *(table[at] for table, at in zip(params.latent(panel.patterns), patterns, strict=True))
    )
    units, observations = np.arange(len(first)), np.arange(len(data.y))
    own = Chains(
        chains.first, observations, chains.link_moves[chains.link], observations, units, units
    )
    mixture = Mixture(panel, params)
    log_emission, residual = mixture.log_emissions(), mixture.residuals()
    weight = np.empty_like(residual)
    _, gradient = forward_backward(log_emission, own, latent, panel.sampling.weight, weight)

    pull, own_scores = params.law.scores(data, params, residual, weight)
    fixed, tc, tv = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    coefficients = [
        pull.sum(axis=(0, 1)) * fixed,
        pull.sum(axis=1)[:, None] * tc,
        pull.sum(axis=0)[:, None] * tv,
    ]
    blocks = [block.reshape(-1, len(data.y)).T for block in coefficients]
    for probability, slope, design, at in zip(
        latent, gradient, panel.patterns, patterns, strict=True
    ):
        counts = probability * slope
        excess = counts - probability * counts.sum(axis=-1, keepdims=True)
        blocks.append((excess[..., None] * design[at][:, None, None]).reshape(len(at), -1))
    blocks.append(own_scores.T)
    return np.hstack([b if len(b) == len(first) else np.add.reduceat(b, first) for b in blocks])


def _map_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * change(values) @ vectors.T
