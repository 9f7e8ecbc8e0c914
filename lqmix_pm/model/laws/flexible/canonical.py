"""One form for values that give one law: centred, and with the kernels from narrow to wide."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.params import Params

from .blocks import BY_COMPONENT, BY_STATE, MEAN, SD, SHIFT, TILT, WEIGHT


def canonical(params: Params, owner: Ints) -> Params:
    """`owner` is the response of each column of the spread. Leading axes carry over."""
    weight, order = params[WEIGHT], np.argsort(params[SD], axis=-1)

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
