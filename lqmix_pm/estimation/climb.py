"""Where a climb from one start ended."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.extensions.normal import Frames
from lqmix_pm.model.params import Params


class Climb(NamedTuple):
    """On the standard scale. The trace holds the height at each iteration."""

    params: Params
    trace: Floats
    converged: bool
    frames: Frames | None = None  # of normal effects at the end, for the next climb to begin with

    @property
    def loglik(self) -> float:
        value = float(self.trace[-1])
        return value if value == value else -np.inf
