"""A barrier against one very narrow kernel.

Behind a unit's unknown effect, no data could show such a kernel. It would only fit chance, and
need ever more nodes.
"""

import math

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.compiler.decorators import kernel
from lqmix_pm.kernels.compiler.vectors import dot, softmax

_NARROWEST, _PRECISION = 0.6, 40.0  # a share of the kernels' mean width; the precision below it


@kernel
def add_narrowness(logits: Floats, log_sd: Floats, on_logits: Floats, on_log_sd: Floats) -> float:
    """Return the barrier's height, and take its gradient off. All are (response, kernel)."""
    height = 0.0
    for r in range(len(logits)):
        weight = logits[r].copy()
        softmax(weight)
        centre = dot(weight, log_sd[r])
        for k in range(len(weight)):
            excess = max(math.log(_NARROWEST) - (log_sd[r, k] - centre), 0.0)
            height += 0.5 * _PRECISION * excess * excess
            on_log_sd[r, k] += _PRECISION * excess
            for j in range(len(weight)):
                on_log_sd[r, j] -= _PRECISION * excess * weight[j]
                on_logits[r, j] -= _PRECISION * excess * weight[j] * (log_sd[r, j] - centre)
    return height
