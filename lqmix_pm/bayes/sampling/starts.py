"""Start a PyMC model from a maximum of the likelihood."""

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from lqmix_pm.bayes.builder import Built
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.search.align import in_order
from lqmix_pm.model.params import Params

from .transforms import Standard


def initial_values(built: Built, params: Params) -> dict[TensorVariable, Floats]:
    """Return a value for each of the model's own variables: that of `params`, where its prior
    allows it."""
    named, values = built.layout.values(in_order(params), built.panel), {}
    for variable, name, plan, inputs in built.free:
        value = np.array(named[name], dtype=np.float64)
        if built.layout.variables[name].constraint.name == "CORRELATION_MATRIX":
            value = 0.95 * value + 0.05 * plan.base  # away from the edge
        for prior, part in zip(inputs, plan.parts, strict=True):
            if part.is_random and not isinstance(part.transform, Standard):
                logp = pm.logp(prior, np.asarray(value.flat[part.places]), warn_rvs=False)
                if not np.isfinite(_drawn(logp)).all():
                    value.flat[part.places] = _drawn(support_point(prior))
        values[variable] = value
    return values


def _drawn(value: TensorVariable) -> Floats:
    with np.errstate(all="ignore"):
        return pm.draw(
            value, random_seed=0, mode="FAST_COMPILE"
        )  # at a draw of any hyperparameters
