"""The clusters' effects in PyMC. They are sampled, where a fit integrates them out."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.data.design.clusters import cluster_labels
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.extensions.cluster import CLUSTER_CORR, CLUSTER_EFFECT, CLUSTER_SD


def cluster_offset(panel: Panel, design: TensorVariable) -> TensorVariable:
    """Add the effects to the current model, and return what they add to each observation."""
    model, coding, keys = pm.modelcontext(None), panel.coding, cluster_labels(panel)
    is_plain = keys.shape[1] == 1 and keys.dtypes.iloc[0].kind in "if"
    labels = keys.iloc[:, 0] if is_plain else keys.astype(str).agg(", ".join, axis=1)
    model.add_coord("cluster", labels.tolist())
    sd, dims = model[CLUSTER_SD.name], ("cluster", *CLUSTER_SD.axes)
    if CLUSTER_CORR.name in model.named_vars:
        covariance = sd[:, None] * model[CLUSTER_CORR.name] * sd
        effects = pm.MvNormal(CLUSTER_EFFECT, np.zeros(2), covariance, dims=dims)
    else:
        effects = pm.Normal(CLUSTER_EFFECT, 0, sd, dims=dims)
    columns = design[[coding.place_of[column] for column in coding.cluster_effects]]
    return pt.sum(columns.T * effects[panel.extras.cluster], axis=1)
