"""A barrier against one very narrow normal in the law.

Behind a unit's unknown effect, no data could show such a normal. It would only fit chance, and
need ever more nodes.
"""

import numpy as np

from lqmix_pm.model.params import Params
from lqmix_pm.model.term import Slopes

from .blocks import SD, WEIGHT

_NARROWEST, _PRECISION = 0.6, 40.0  # a share of the normals' mean width; the precision below it


def narrowness(params: Params) -> tuple[float, Slopes]:
    """Return the barrier's height, and its gradient."""
    weight, log_sd = params[WEIGHT], np.log(params[SD])
    centred = log_sd - np.sum(weight * log_sd, axis=1, keepdims=True)
    excess = np.maximum(np.log(_NARROWEST) - centred, 0.0)
    on_centre = _PRECISION * excess.sum(axis=1, keepdims=True) * weight
    slopes = {SD: on_centre - _PRECISION * excess, WEIGHT: on_centre * centred}
    return 0.5 * _PRECISION * float(np.vdot(excess, excess)), slopes
