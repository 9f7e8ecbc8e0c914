"""Score tests of whether a mean is the same in all cells, allowing for clusters."""

import numpy as np
from scipy.special import chdtrc

from lqmix_pm.data.arrays import Floats, Ints


def p_of_equal_means(
    values: Floats, cell: Ints, weight: Floats, cluster: Ints, inflation: float = 1.0
) -> float:
    """Return the p-value of one mean in all cells, which are numbered from 0 with none empty."""
    cluster, share = np.unique(cluster, return_inverse=True)[1], np.bincount(cell, weight)
    totals = np.zeros((len(share), cluster.max() + 1))
    np.add.at(totals, (cell, cluster), weight * (values - np.average(values, weights=weight)))
    scores = (totals - np.outer(share / share.sum(), totals.sum(axis=0)))[1:]
    total = scores.sum(axis=1)
    statistic = total @ np.linalg.pinv(scores @ scores.T, hermitian=True) @ total
    return float(chdtrc(len(total), max(float(statistic), 0) / inflation))


def p_of_zero_mean(values: Floats, weight: Floats, cluster: Ints) -> float:
    scores = np.bincount(cluster, weight * values)
    return float(chdtrc(1, scores.sum() ** 2 / (scores @ scores))) if scores.any() else 1.0
