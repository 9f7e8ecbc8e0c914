"""How far a posterior moves when its prior, or its likelihood, is raised to a power near one."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from lqmix_pm.estimation.posterior.draws import entries, users_variables
from lqmix_pm.estimation.posterior.groups import RAW, Groups
from lqmix_pm.model.layout import Layout
from lqmix_pm.stack import inference_data, power_sensitivity

_DRAWS = ("chain", "draw")


def sensitivity(layout: Layout, groups: Groups) -> pd.DataFrame:
    if not {"log_prior", "log_likelihood"} <= groups.keys():
        raise ValueError(
            "These draws lack their log prior or log-likelihood. Use those of sample(), and save "
            "them with rows=True."
        )
    draws = groups.get(RAW, groups["posterior"])
    major = [name for name, block in layout.variables.items() if not block.minor]
    labels, values = entries(draws[[*major, *users_variables(layout, draws)]])
    varies = np.ptp(values, axis=(0, 1)) > 0
    # One plain variable, since ArviZ has a use of its own for a dimension named "component".
    flat = {"posterior": xr.Dataset({"x": ((*_DRAWS, "entry"), values[..., varies])})}
    for name in ("log_prior", "log_likelihood"):
        total = entries(groups[name].sel({dim: draws[dim] for dim in _DRAWS}))[1].sum(axis=-1)
        flat[name] = xr.Dataset({"total": (_DRAWS, total)})
    idata = inference_data(flat, {})
    found = {part: power_sensitivity(idata, part)["x"].values for part in ("prior", "likelihood")}
    return pd.DataFrame(found, np.array(labels)[varies])
