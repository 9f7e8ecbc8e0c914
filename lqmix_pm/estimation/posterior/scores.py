"""Each unit's gradient, for a law that provides scores."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Latent
from lqmix_pm.data.design.chains import pattern_of
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params


class Scores(NamedTuple):
    """All are times the units' sampling weights."""

    loglik: Floats  # (unit,)
    on_free: Floats  # (unit, value of `Params.free`)
    on_location: Floats  # (observation,)


def loglik_and_scores(panel: Panel, params: Params) -> Scores:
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
    logliks, gradient = forward_backward(log_emission, own, latent, panel.sampling.weight, weight)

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
    outcomes = (each for each in params.law.outcomes if each.is_in(panel.extras))
    blocks += [outcome.scores(mixture, weight).T for outcome in outcomes]
    scores = np.hstack([b if len(b) == len(first) else np.add.reduceat(b, first) for b in blocks])
    return Scores(logliks * panel.sampling.weight, scores, pull.sum(axis=(0, 1)))
