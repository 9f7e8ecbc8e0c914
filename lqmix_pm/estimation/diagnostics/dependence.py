"""Score tests of whether a quantity goes with the covariates, clustered by unit or cluster."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from lqmix_pm.data.arrays import Floats, Ints


class Dependence(NamedTuple):
    """One entry for each column."""

    correlation: Floats
    slope: Floats  # for each standard deviation of the column
    p: Floats

    def strongest(self, level: float, matters: np.ndarray) -> tuple[int, bool]:
        """Return the most significant column, and whether it `matters` at `level` among all."""
        place = int(np.argmin(np.where(matters, self.p, 2 + self.p)))
        return place, bool(matters[place] and self.p[place] * len(self.p) < level)


def dependence(
    values: Floats, columns: Iterable[Floats], weight: Floats, cluster: Ints
) -> Dependence:
    """Test each column, leaving a constant one at no dependence."""
    weight = weight / weight.sum()
    values = values - weight @ values
    size, pull, rows = np.sqrt(weight @ values**2), weight * values, []
    free = max(np.count_nonzero(np.bincount(cluster)) - 1, 1)
    for column in columns:
        centred = column - weight @ column
        spread = np.sqrt(weight @ centred**2)
        if not (size > 1e-9 and spread > 1e-9 * np.abs(column).max()):
            rows.append((0.0, 0.0, 1.0))
            continue
        scores = np.bincount(cluster, pull * centred / spread)
        slope = scores.sum()
        p = 2 * stdtr(free, -abs(slope) / np.linalg.norm(scores))
        rows.append((float(slope / size), float(slope), float(p)))
    return Dependence(*np.reshape(rows, (-1, 3)).T)


def spread_dependence(
    sizes: Floats, columns: Iterable[Floats], weight: Floats, cluster: Ints
) -> tuple[int, float, bool]:
    """Return the column that the errors' sizes follow most, their relative change for each of its
    standard deviations, and whether that is both clear and over 5 %."""
    sizes = np.minimum(sizes, 5 * np.quantile(sizes, 0.75))
    found = dependence(sizes / max(sizes.mean(), 1e-300), columns, weight, cluster)
    place, is_clear = found.strongest(0.01, np.abs(found.slope) > 0.05)
    return place, float(found.slope[place]), is_clear
