"""One form for values that give one law: centred, and with the kernels from narrow to wide."""

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.params import Params

from .blocks import BY_COMPONENT, BY_STATE, MEAN, SD, SHIFT, TILT, WEIGHT
from .law import Flexible


def canonical(params: Params) -> Params:
    """Leading axes carry over. Another law's values are left as they are."""
    if not isinstance(params.law, Flexible):
        return params
    weight, order = params[WEIGHT], np.argsort(params[SD], axis=-1)
    owner = params.law.constants.owner

    def tidy(block: Block, part: Floats) -> Floats:
        if block in (BY_COMPONENT, BY_STATE):
            return part / np.exp(np.log(part).mean(axis=-1, keepdims=True))
        if block in (TILT, SHIFT):
            by_column = np.swapaxes(part, -1, -2)
            centred = by_column - np.sum(weight[..., owner, :] * by_column, axis=-1, keepdims=True)
            return np.swapaxes(np.take_along_axis(centred, order[..., owner, :], -1), -1, -2).copy()
        if block == MEAN:
            part = part - np.sum(weight * part, axis=-1, keepdims=True)
        return np.take_along_axis(part, order, -1) if block in (WEIGHT, MEAN, SD) else part

    return params.map(tidy)
