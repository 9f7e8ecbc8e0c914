"""Start a PyMC model from a solution of EM."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from ..data.arrays import Floats
from ..estimation.align import in_order
from ..model.params import Params
from .builder import Built
from .transforms import Standard


def initial_values(built: Built, params: Params) -> dict[TensorVariable, Floats]:
    """Return a value for each variable that `params` sets, where its prior allows that value."""
    params, values = in_order(params), {}
    for variable, read in built.free:
        value = np.asarray(read(params), dtype=variable.dtype)
        is_unbounded = isinstance(built.model.rvs_to_transforms[variable], Standard)
        if is_unbounded or np.isfinite(_prior_logp(variable, value)).all():
            values[variable] = value
    return values


def _prior_logp(variable: TensorVariable, value: Floats) -> Floats:
    logp = pm.logp(variable, value, warn_rvs=False)
    with np.errstate(all="ignore"):
        return pm.draw(logp, random_seed=0, mode="FAST_COMPILE")  # at a draw of any hyperparameters
