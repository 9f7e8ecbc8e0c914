"""Drop-out in PyMC."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.extensions.dropout import Dropout


def leaving_parts(odds: TensorVariable, coding: Coding) -> dict[str, TensorVariable]:
    """Cut the variable `dropout` into its blocks. That is linear, so each is one product."""
    identity = np.eye(len(Dropout().labels(coding)["dropout_term"]))
    return {
        name: odds @ part for name, part in Dropout().stored({"dropout": identity}, coding).items()
    }


def log_fates(odds: TensorVariable, panel: Panel) -> TensorVariable:
    """Return the log probability of staying or leaving: (observation, component, state)."""
    coef, components, states, _ = leaving_parts(odds, panel.coding).values()
    assert panel.extras.hazard is not None and panel.extras.dropped_out is not None
    linear = (coef @ panel.extras.hazard)[:, None, None] + components[:, None] + states
    dropped_out = panel.extras.dropped_out[:, None, None]
    return -pt.softplus(-dropped_out * linear) * np.abs(dropped_out)
