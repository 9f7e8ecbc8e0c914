"""Rescale posterior draws to the spread of a unit-level sandwich estimate.

The asymmetric Laplace is a working likelihood, so its posterior covariance S is right only when
the errors follow it. Yang, Wang and He (2016) take S as the inverse curvature, and the scores'
covariance J as the filling. Here the target is S (J + P) S, where the prior's precision P keeps
what a prior contributes.
"""

from collections.abc import Callable

import numpy as np

from ..data.arrays import Chains, Floats, Latent, Logits
from ..data.chains import pattern_of
from ..data.panel import Panel
from ..data.specification import LATENT_FORMULAS
from ..kernels.forward_backward import forward_backward
from .likelihood import log_emissions, residuals
from .params import Params

_DRAWS_FOR_SCORES = 400


def adjusted_draws(panel: Panel, draws: Params) -> Params:
    points = _flat(draws)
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

    (mean,) = _from_flat(centre[None], draws).unstack()
    cluster = panel.sampling.cluster
    scores = np.zeros((cluster.max() + 1, len(identity)))
    np.add.at(scores, cluster, unit_scores(panel, mean) @ to_points.T)
    scores -= scores.mean(axis=0)
    root = _map_eigenvalues(scores.T @ scores + prior, lambda values: np.sqrt(values.clip(min=0)))
    return _from_flat(centre + white @ root @ to_points, draws)


def unit_scores(panel: Panel, params: Params) -> Floats:
    """Return each unit's weighted gradient in the coefficients, the logits and log sigma."""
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
    log_emission, residual = log_emissions(data, params), residuals(data, params)
    weight = np.empty_like(residual)
    _, gradient = forward_backward(log_emission, own, latent, panel.sampling.weight, weight)

    pull = weight * (data.qtl[data.response] - (residual < 0)) / params.sigma[data.response]
    fixed, tc, tv = np.split(data.design, [data.n_fixed, data.n_fixed + data.n_tc])
    stretch = (pull * residual - weight).sum(axis=(0, 1))
    coefficients = [
        pull.sum(axis=(0, 1)) * fixed,
        pull.sum(axis=1)[:, None] * tc,
        pull.sum(axis=0)[:, None] * tv,
    ]
    sigma = stretch * (data.response == np.arange(len(data.qtl))[:, None])
    blocks = [block.reshape(-1, len(data.y)).T for block in coefficients]
    for probability, slope, design, at in zip(
        latent, gradient, panel.patterns, patterns, strict=True
    ):
        counts = probability * slope
        excess = counts - probability * counts.sum(axis=-1, keepdims=True)
        blocks.append((excess[..., None] * design[at][:, None, None]).reshape(len(at), -1))
    by_unit = [b if len(b) == len(first) else np.add.reduceat(b, first) for b in [*blocks, sigma.T]]
    return np.hstack(by_unit)


def _flat(draws: Params) -> Floats:
    centred = Logits(*(block - block.mean(axis=-2, keepdims=True) for block in draws.logits))
    parts = draws._replace(logits=centred, sigma=np.log(draws.sigma)).parts
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def _from_flat(points: Floats, like: Params) -> Params:
    blocks = np.split(points, np.cumsum([part[0].size for part in like.parts])[:-1], axis=1)
    shapes = [(len(points), *part.shape[1:]) for part in like.parts]
    params = Params.from_parts(
        np.ascontiguousarray(b).reshape(s) for b, s in zip(blocks, shapes, strict=True)
    )
    return params._replace(sigma=np.exp(params.sigma))


def _map_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * change(values) @ vectors.T
