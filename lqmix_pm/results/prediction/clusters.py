"""What a fit knows of the clusters of some rows to predict."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.clusters import cluster_keys
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.targets import Targets
from lqmix_pm.estimation.clusters import ClusterPosterior
from lqmix_pm.model.extensions.cluster import CLUSTER_ROOT
from lqmix_pm.model.extensions.cluster.merging import merged
from lqmix_pm.model.extensions.cluster.posterior import Normal
from lqmix_pm.model.params import Params


def in_two_levels(
    targets: Targets, params: Params, offset: Floats | None
) -> tuple[Panel, Params, Floats | float]:
    """Return the panel less any `offset` and the clusters' likely effects, the values that read it,
    and all that was taken off. What is unsure of a cluster's effects joins its units' own."""
    panel = targets.panel
    if panel.extras.cluster_effects is not None:
        offset, extras, params = merged(panel, params, _known(targets, params))
        panel = replace(panel, extras=extras)
    return (panel, params, 0.0) if offset is None else (panel.shifted(offset), params, offset)


def _known(targets: Targets, params: Params) -> Normal:
    """A unit learns its cluster's effects from the other fitted units, and its own from itself."""
    panel, fitted = targets.panel, targets.fitted
    known = Normal.standard(len(panel.units), len(params[CLUSTER_ROOT]))
    if fitted is None:
        return known
    found = ClusterPosterior.of(fitted, params, fitted.sampling.weight)
    theirs, ours = (cluster_keys(x.spec, x.table, x.row, x.unit) for x in (fitted, panel))
    homes = dict(zip(_tuples(theirs), found.clusters.of_unit, strict=True))
    cluster = np.array([homes.get(key, -1) for key in _tuples(ours)])
    places = {label: k for k, label in enumerate(fitted.units if panel.spec.group else ())}
    unit = np.array([places.get(label, -1) for label in panel.units])
    for place, source in ((cluster, found.bound.posterior), (unit, found.given_the_others())):
        for target, values in zip(known, source, strict=True):
            target[place >= 0] = values[place[place >= 0]]
    return known


def _tuples(keys: pd.DataFrame) -> list[tuple[object, ...]]:
    return list(keys.itertuples(index=False, name=None))
