"""Small panels with normal errors, and the quickest flexible model of them."""

import numpy as np
import pandas as pd

import lqmix_pm as lq
from tests.panels import KEYS

COMPONENTS = KEYS | {"random_tc": "~1", "G": 2}
ONE_KERNEL = {"kernels": 1, "sigma": "~1"}
QUIET = {"seed": 1, "se": False, "n_starts": 2, "progressbar": False}


def levels(apart=0.0, remainder=0.0, rho=0.0, units=80, occasions=5, seed=0):
    """Return two components `apart`, with a normal `remainder` and errors of variance one."""
    rng = np.random.default_rng(seed)
    errors, x = rng.normal(size=(2, units, occasions))
    for t in range(1, occasions):
        errors[:, t] = rho * errors[:, t - 1] + np.sqrt(1 - rho**2) * errors[:, t]
    level = apart * (np.arange(units) % 2) + remainder * rng.normal(size=units)
    unit, t = np.indices(x.shape).reshape(2, -1)
    y = level[:, None] + x + errors
    return pd.DataFrame({"id": unit, "t": t, "x": x.ravel(), "y": y.ravel()})


def fitted(data, formula="y ~ x", **options):
    return lq.lqmix(formula, data, **COMPONENTS | ONE_KERNEL | QUIET | options)
