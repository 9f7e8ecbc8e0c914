"""Models of leaving in PyMC."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.data.panel import Panel
from lqmix_pm.model.layout import Layout


def leaving_parts(layout: Layout) -> dict[str, TensorVariable]:
    """Turn the current model's variables of leaving into the flat blocks that the likelihood reads.

    That map is affine, so its values at zero and at each unit vector are all that it takes.
    """
    model, (outcome,) = pm.modelcontext(None), layout.law.outcomes
    shapes = {block.name: layout.shape(block.name) for block in outcome.variables}
    sizes = list(map(math.prod, shapes.values()))
    points = np.split(np.eye(sum(sizes) + 1, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
    values = {name: x.reshape(-1, *shapes[name]) for name, x in zip(shapes, points, strict=True)}
    flat = pt.concatenate([model[name].ravel() for name in shapes])
    parts = {n: x.reshape(len(x), -1) for n, x in outcome.stored(values, layout.coding).items()}
    return {name: flat @ (part[:-1] - part[-1]) + part[-1] for name, part in parts.items()}


def log_fates(layout: Layout, panel: Panel) -> TensorVariable:
    """Return the log probability of staying or leaving: (observation, component, state)."""
    coef, components, states, _ = leaving_parts(layout).values()
    assert panel.extras.hazard is not None and panel.extras.dropped_out is not None
    linear = (coef @ panel.extras.hazard)[:, None, None] + components[:, None] + states
    dropped_out = panel.extras.dropped_out[:, None, None]
    return -pt.softplus(-dropped_out * linear) * np.abs(dropped_out)
