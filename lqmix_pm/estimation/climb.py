"""Where a climb from one start ended."""

from typing import NamedTuple

import numpy as np

from ..data.arrays import Floats
from ..model.params import Params


class Climb(NamedTuple):
    """On the standard scale. The trace holds the height at each iteration."""

    params: Params
    trace: Floats
    converged: bool

    @property
    def loglik(self) -> float:
        value = float(self.trace[-1])
        return value if value == value else -np.inf
