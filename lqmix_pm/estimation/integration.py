"""Each unit's log-likelihood, with as many nodes for its normal effects as it needs."""

from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.arrays import Arrays, Shard
from lqmix_pm.model.extensions.normal import rule_for
from lqmix_pm.model.likelihood import Mixture, adapted_frames, e_step, n_classes, rule_of
from lqmix_pm.model.params import Params

from .parallel.shards import on_shards

ACCURACY = 1e-3
_AGREEMENT, _FINEST = ACCURACY / 5, 7


def unit_logliks(arrays: Arrays, params: Params, threads: int = 1) -> tuple[Floats, Floats]:
    """Return the log-likelihoods, and how far the last doubling of the nodes moved each."""
    work = partial(_integrated, params) if params.law.unit_effects else partial(_exact, params)
    loglik, change = np.hstack(on_shards(work, arrays, n_classes(params, _FINEST - 2), threads))
    return loglik, change


def _exact(params: Params, shard: Shard) -> Floats:
    loglik = e_step(shard, params).loglik
    return np.array([loglik, np.zeros(len(loglik))])


def _integrated(params: Params, shard: Shard) -> Floats:
    assert params.law.unit_effects is not None
    count, first = params.law.unit_effects.count, 2 + (len(params.alpha) > 1)
    frames = adapted_frames(shard, params, rule_of(params, first))
    part, units = shard, np.arange(len(shard.chains.first) - 1)
    loglik, change, calm = np.full(len(units), np.inf), np.zeros(len(units)), np.zeros(len(units))
    for level in range(first, _FINEST + 1):
        step = Mixture.on(part, params, frames, rule_for(count, level)).e_step()
        change[units], loglik[units] = np.abs(step.loglik - loglik[units]), step.loglik
        # Twice the nodes are only a little closer in several dimensions, and can agree by chance.
        calm[units] = np.where(change[units] < _AGREEMENT, calm[units] + 1, 0)
        open_ = np.flatnonzero((calm[units] < min(count, 2)) & (change[units] > _AGREEMENT / 100))
        if not len(open_):
            break
        part, frames, units = Shard.of_units(part, open_), frames.take(part, open_), units[open_]
    return np.array([loglik, change])
