"""Stage 1's log-likelihood and gradient with normal effects, intervals or drop-out.

Without them, `kernels/flexible/objective.py` runs the same kernels in one call.
"""

from typing import NamedTuple

import numpy as np

from ...data.arrays import Floats
from ...kernels.flexible.density import densities, pull_back_densities
from ...kernels.flexible.intervals import pull_back_intervals
from ...kernels.flexible.objective import Views, pull_back_free, pull_back_logits
from ...kernels.flexible.shape import Shape, row_kernels
from ...kernels.forward_backward import forward_backward
from ...kernels.leaving import add_fates
from .. import dropout
from ..likelihood import Mixture
from ..normal import ROOT
from ..params import Params
from .law import Flexible, class_spreads, interval_rows


class Evaluation(NamedTuple):
    loglik: Floats  # (unit,)
    posterior: Floats  # (component, unit) times the unit's weight
    on_mu: Floats  # (observation,) the gradient in a shift of all classes' locations


def views_of(like: Params, vector: Floats) -> Views:
    views = like.viewing(vector)
    n_coef = views.beta.size + views.zeta.size + views.alpha.size
    return Views(vector[:n_coef], views.logits, Shape(*views.own))


def add_gradient(
    mixture: Mixture, unit_weight: Floats, gradient: Params, views: Views
) -> Evaluation:
    """Fill `gradient`, which is zero, with that of the weighted log-likelihood in the free values.

    `views` are of the same vector.
    """
    arrays, params, nodes = mixture.arrays, mixture.params, mixture.nodes
    data, errors, law, fate = arrays.data, arrays.errors, params.law, arrays.extras.fate
    assert isinstance(law, Flexible) and errors is not None
    shape, residual, at = Shape(*params.own), mixture.residuals(), interval_rows(arrays)
    rows, has_exact = row_kernels(data, errors.columns, shape), len(at) < len(data.y)
    shared = data, errors, shape, law.constants, rows, residual

    found = densities(*shared) if has_exact else None
    log_emission = np.empty(residual.shape) if found is None else found.log
    wide = at if has_exact else slice(None)
    if len(at):
        intervals = law.intervals(arrays, params, rows, residual, at)
        log_emission[..., wide] = intervals.log
    if law.dropout and fate is not None:
        on_odds = add_fates(mixture.leaving_odds(), fate, log_emission) * fate
    weight, latent = np.empty(residual.shape), mixture.latent
    loglik, on_latent = forward_backward(log_emission, mixture.chains, latent, unit_weight, weight)

    posterior, on_effects = mixture.by_component(weight), None
    if law.dropout and fate is not None:
        on_effects = _pull_back_leaving(mixture, on_odds * weight, gradient)
    G, m, n_obs = residual.shape
    on_mu, pulls = np.empty((G + 1, m + 1, n_obs)), np.zeros((3, len(rows.sd), n_obs))
    if len(at):
        own, spread = weight.take(at, axis=-1), class_spreads(params, data.response[at])
        on_wide = pull_back_intervals(intervals, own, rows.mean.take(at, axis=-1), spread)
        weight[..., wide] = 0.0
    if found is not None:
        pulls = pull_back_densities(*shared, found, weight, on_mu, views.shape)
    if len(at):
        on_mu[:G, :m, wide], pulls[..., wide] = on_wide[0], on_wide[2]
        by_class = on_wide[1] @ (data.response[at, None] == np.arange(len(data.qtl)))
        views.shape.by_component[:] += by_class.sum(axis=1).T
        views.shape.by_state[:] += by_class.sum(axis=0).T

    if nodes is not None:
        on_shift = on_mu[:G, 0] if m == 1 else on_mu[:G, :m].sum(axis=1)
        gradient[ROOT][:], on_centre = nodes.pull_back(posterior, on_shift, on_effects)
        on_mu[0, :m], loglik = on_mu[:G, :m].sum(axis=0) + on_centre / m, loglik + nodes.level
        one = np.ones((1, 1, 1))
        on_mu, latent, on_latent = on_mu[:2], latent._replace(pi=one), on_latent._replace(pi=one)
    pull_back_free(data, errors.columns, law.constants.owner, shape, rows, pulls, on_mu, views)
    if on_mu.shape[:2] != (2, 2):
        pull_back_logits(arrays.patterns, latent, on_latent, views.logits)
    return Evaluation(loglik, posterior, on_mu[-1, -1])


def _pull_back_leaving(mixture: Mixture, on_odds: Floats, gradient: Params) -> Floats | None:
    """Fill in the gradient of the odds' parameters, and return that in the nodes' effects."""
    assert mixture.arrays.extras.hazard is not None
    by_class = on_odds.sum(axis=-1)
    gradient[dropout.HAZARD][:] = mixture.arrays.extras.hazard @ on_odds.sum(axis=(0, 1))
    gradient[dropout.BY_STATE][:] = by_class.sum(axis=0)
    if mixture.nodes is None:
        gradient[dropout.BY_COMPONENT][:] = by_class.sum(axis=1)
        return None
    by_node = np.add.reduceat(on_odds.sum(axis=1), mixture.chains.first[:-1], axis=-1)
    gradient[dropout.BY_COMPONENT][:] = by_class.sum()
    gradient[dropout.BY_EFFECT][:] = np.tensordot(mixture.nodes.effects, by_node, 2)
    return mixture.params[dropout.BY_EFFECT][:, None, None] * by_node
