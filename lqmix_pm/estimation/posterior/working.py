"""Whether a likelihood is only a working one, so that its posterior needs adjusting."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.laws.law import Law

from .draws import evenly


def why_working(panel: Panel, law: Law, offsets: Floats | None) -> str | None:
    """Name what makes it one, or return None for a real likelihood."""
    if law.why_working:
        return law.why_working
    if panel.spec.weights:
        return "weights="
    return "cluster=" if independent_groups(panel, offsets).max() + 1 < len(panel.units) else None


def independent_groups(panel: Panel, offsets: Floats | None) -> Ints:
    """Number each unit's cluster; or the unit itself, if the clusters have effects of their own."""
    cluster = panel.sampling.cluster
    if panel.spec.random_cluster:
        return np.arange(len(cluster))
    if panel.spec.cluster is None or offsets is None:
        return cluster
    # The clusters have effects if the offset's draws can move each of them alone.
    count = int(cluster.max()) + 1
    some = offsets[evenly(len(offsets), 2 * count + 200)]
    moves = np.vstack([some[1:] - some[0], np.ones(some.shape[1])])
    moves /= np.linalg.norm(moves, axis=1, keepdims=True).clip(min=1e-300)
    _, spread, basis = np.linalg.svd(moves, full_matrices=False)
    of_row = cluster[panel.unit]
    reached = sum(np.bincount(of_row, way) ** 2 for way in basis[spread > 1e-8 * spread[0]])
    has_effects = np.mean(reached / np.bincount(of_row)) > 0.99
    return np.arange(len(cluster)) if has_effects else cluster
