"""Whether some of the units still identify all of a design's coefficients."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.table import Mask


class Design(NamedTuple):
    rows: Floats  # (row, column)
    unit: Ints  # (row,)
    dummy: Ints = np.zeros(0, np.int64)  # as in `Regression`
    n_dummies: int = 0

    def rank(self, units: Mask | None = None) -> int:
        """Return the rank of the rows of the marked units, or of all."""
        kept = slice(None) if units is None else units[self.unit]
        rows = self.rows[kept]
        gram, present = rows.T @ rows, 0
        if self.n_dummies:
            dummy, count = self.dummy[kept], self.n_dummies
            sizes = np.bincount(dummy, minlength=count)[:count]
            sums = np.array([np.bincount(dummy, column, count)[:count] for column in rows.T])
            gram, present = gram - sums / sizes.clip(min=1) @ sums.T, int((sizes > 0).sum())
        return present + int((np.linalg.eigvalsh(gram) > 1e-11 * len(rows)).sum())

    def leverage(self, weight: Floats) -> Floats:
        """Return each unit's leverage: about one over the number of units like it, or more."""
        rows, mass = self.rows, weight[self.unit]
        inverse = np.linalg.pinv(rows.T @ (rows * mass[:, None]), hermitian=True)
        share = np.einsum("ij,ij->i", rows @ inverse, rows)
        if self.n_dummies:
            share += 1 / np.bincount(self.dummy, mass)[self.dummy]
        return np.bincount(self.unit, mass * share)

    def can_lose_rank(self, cluster: Ints) -> bool:
        """Say no if 16 separate groups of clusters each have full rank: a replicate would miss
        all. `cluster` is each unit's."""
        if self.rows.shape[1] + self.n_dummies <= 1:
            return False
        full, group = self.rank(), cluster % 48
        rank_groups, pending = 0, np.zeros(len(cluster), bool)
        for k in range(48):
            pending |= group == k
            if pending.any() and self.rank(pending) == full:
                rank_groups, pending = rank_groups + 1, np.zeros(len(cluster), bool)
        return rank_groups < 16
