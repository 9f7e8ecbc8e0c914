"""The quantiles of a population whose rows' laws are corrected."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import show
from lqmix_pm.model.params import Params

from .correction import Correction
from .population import Setting
from .scores import Margins, normal_score

_PRECISION = 1e-7  # on the scale of the scores
_MOST_ITERATIONS = 100


class CorrectedSetting:
    """A `Setting` with a correction for each response."""

    def __init__(self, setting: Setting, corrections: list[Correction]) -> None:
        self.setting, self.corrections = setting, corrections
        response = setting.panel.data.response
        self._own = [np.flatnonzero(response == k) for k in range(len(corrections))]
        self._places = [
            [step.cells.places(setting.rows.iloc[own]) for step in correction.steps]
            for correction, own in zip(corrections, self._own, strict=True)
        ]
        y = [each.sample.panel.data.y[each.sample.at] for each in corrections]
        self._spread = np.resize([np.std(each) or 1.0 for each in y], len(setting.qtl))

    def quantiles(self, params: Params, knots: list[list[Floats]]) -> Floats:
        setting, margins = self.setting, Margins(self.setting.panel, params)
        maps = list(map(Correction.maps, self.corrections, knots, self._places))

        def excess(y: Floats) -> Floats:
            scores = margins.scores(y[setting.pool])
            for own, each in zip(self._own, maps, strict=True):
                scores[own] = reduce(lambda so_far, step: step(so_far), each, scores[own])
            return normal_score(self._pooled(ndtr(scores))) - ndtri(setting.qtl)

        return _roots(excess, setting.quantiles(params), self._spread)

    def obstacle(self) -> str | None:
        """Say why the data cannot give some group's quantile, if they cannot."""
        for correction, own, places in zip(self.corrections, self._own, self._places, strict=True):
            quantile = f"the {show(correction.sample.qtl)}-quantile"
            for step, where in zip(correction.steps, places, strict=True):
                reasons = {
                    f"too few responses lie beyond {quantile}": step.shares_too_thin(where),
                    f"{quantile} lies among responses that are censored, or that the model takes "
                    "for impossible": step.shares_unread(correction.unread, where),
                }
                for reason, by_row in reasons.items():
                    shares = np.zeros(len(self.setting.pool))
                    shares[own] = by_row
                    if (self._pooled(shares) > 0.5).any():
                        return reason
        return None

    def _pooled(self, values: Floats) -> Floats:
        pool, weight, count = self.setting.pool, self.setting.weight, len(self.setting.qtl)
        total = np.bincount(pool, weight, count)
        return np.bincount(pool, weight * values, count) / np.where(total > 0, total, np.nan)


def _roots(rising: Callable[[Floats], Floats], start: Floats, spread: Floats) -> Floats:
    """Return where each entry of a function is zero. It rises by about one in `spread`.

    Steps double until they pass the root, and the Illinois form of false position then closes in.
    """
    x, value = start, rising(start)
    other, other_value, stride = x, value, spread * value
    for _ in range(_MOST_ITERATIONS):
        is_bracketed = value * other_value < 0
        is_narrow = is_bracketed & (np.abs(x - other) < _PRECISION * spread)
        is_open = (np.abs(value) > _PRECISION) & ~is_narrow
        if not is_open.any():
            break
        secant = value * (x - other) / np.where(is_bracketed, value - other_value, 1)
        new = x - is_open * np.where(is_bracketed, secant, stride)
        new_value = rising(new)
        has_passed = new_value * value < 0
        other = np.where(has_passed, x, other)
        other_value = np.where(has_passed, value, other_value / 2)
        x, value, stride = new, new_value, 2 * stride
    return x
