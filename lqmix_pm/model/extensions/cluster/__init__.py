"""A third level: normal effects for clusters of units."""

from .effects import CLUSTER_CORR, CLUSTER_EFFECT, CLUSTER_ROOT, CLUSTER_SD, ClusterEffects

__all__ = ["CLUSTER_CORR", "CLUSTER_EFFECT", "CLUSTER_ROOT", "CLUSTER_SD", "ClusterEffects"]
