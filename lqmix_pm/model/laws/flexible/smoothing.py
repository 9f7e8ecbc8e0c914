"""Which coefficients belong to smooths, and how much each is held back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding, Column


class Smoothing(NamedTuple):
    """A coefficient's prior sd is its `size` over the root of its group's precision."""

    smooth: Ints  # (fixed column,) the one whose bend it is, or -1
    response: Ints  # (fixed column,)
    size: Floats  # (fixed column,)
    spread_size: Floats  # (column of the spread,)
    n_smooths: int

    @classmethod
    def of(cls, coding: Coding, spread: Sequence[Column]) -> "Smoothing":
        sizes = {
            (k, place): max(roughness, 1.0) ** -0.5
            for k, each in coding.smooths
            for place, roughness in zip(each.positions, each.roughness, strict=True)
        }
        fixed = coding.blocks[0]
        smooth = np.full(len(fixed), -1)
        for number, places in enumerate(coding.penalised):
            smooth[places] = number
        response = np.array([column.response for column in fixed], np.int64)
        size, of_spread = (np.array([sizes.get(c[:2], 1.0) for c in x]) for x in (fixed, spread))
        return cls(smooth, response, size, of_spread, len(coding.penalised))

    @property
    def bends(self) -> Ints:
        return np.flatnonzero(self.smooth >= 0)
