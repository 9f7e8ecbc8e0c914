"""Who stays in the study: the chance of it, and who is gone in a random draw."""

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats
from lqmix_pm.data.table import Mask
from lqmix_pm.model.arrays import Arrays, running_total
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import stages

from .leaving import Leaving


def staying(arrays: Arrays, params: Params) -> Floats:
    """Return the chance that a unit with these earlier responses is still there, at each one."""
    logs, dropped_out = np.zeros(len(arrays.data.y)), arrays.extras.dropped_out
    if dropped_out is not None:
        for mixture, own, at in stages(arrays, params, dropped_out < 0, inclusive=True):
            stays = mixture.filtered(latest_outcomes=False) * np.exp(
                leaving_of(params).term(mixture).log
            )
            logs[at] = np.log(stays.sum(axis=(0, 1))[own].clip(min=1e-12))
    return np.exp(running_total(logs, arrays.chains))


def leaving_of(params: Params) -> Leaving:
    return next(each for each in params.law.outcomes if isinstance(each, Leaving))


def after_leaving(cause: Floats, chains: Chains) -> Mask:
    """Mark the observations after a unit has left, given the `cause` that `Leaving.draw` gives."""
    return running_total((~np.isnan(cause)).astype(np.int64), chains) > 0
