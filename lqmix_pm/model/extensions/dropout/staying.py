"""Who stays in the study: the chance of it, and random draws."""

import numpy as np
from scipy.special import expit

from lqmix_pm.data.arrays import Chains, Floats
from lqmix_pm.data.table import Mask
from lqmix_pm.model.arrays import Arrays, running_total
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import stages
from lqmix_pm.model.prediction.simulation import Classes

from .odds import class_odds, log_odds


def staying(arrays: Arrays, params: Params) -> Floats:
    """Return the chance that a unit with these earlier responses is still there, at each one."""
    logs, dropped_out = np.zeros(len(arrays.data.y)), arrays.extras.dropped_out
    if dropped_out is not None:
        for mixture, own, at in stages(arrays, params, dropped_out < 0, inclusive=True):
            stays = mixture.filtered(latest_outcomes=False) * expit(-class_odds(mixture))
            logs[at] = np.log(stays.sum(axis=(0, 1))[own].clip(min=1e-12))
    return np.exp(running_total(logs, arrays.chains))


def draw_leaving(
    chains: Chains, design: Floats, params: Params, classes: Classes, rng: np.random.Generator
) -> Mask:
    """Mark the observations after a unit has left. It can leave wherever `design` is not zero."""
    odds = log_odds(params, design, *classes)
    leaves = rng.random(len(odds)) < expit(odds) * design[0]
    return running_total(leaves.astype(np.int64), chains) > 0
