"""The log probability of a binary outcome with logistic odds."""

import numpy as np

from lqmix_pm.data.arrays import Floats

from .elementary import exp, log
from .jit import kernel


@kernel
def logistic_outcomes(log_odds: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Return the log probabilities, and their slopes in `log_odds` (class, state, observation).

    An observation's `outcome` is 1 for the event, -1 for its absence, and 0 if there is none.
    """
    logs, slopes = np.empty(log_odds.shape), np.empty(log_odds.shape)
    for c in range(len(log_odds)):
        for s in range(log_odds.shape[1]):
            odds, own_log, slope = log_odds[c, s], logs[c, s], slopes[c, s]
            for i in range(len(odds)):
                signed, small = outcome[i] * odds[i], exp(-abs(odds[i]))
                own_log[i] = abs(outcome[i]) * (min(signed, 0.0) - log(1.0 + small))
                slope[i] = outcome[i] * (small if signed > 0.0 else 1.0) / (1.0 + small)
    return logs, slopes
