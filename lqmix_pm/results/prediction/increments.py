"""Calibrate the forecasts that rest on a correlation near one.

The copula then makes each step from one response to the next normal, whatever the errors' law. Real
steps, such as a firm's growth, are skewed and have heavy tails. So these forecasts are read at the
level below which the right share of the fit's own responses fell.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.arrays import Shard, rows_of, running_total
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import forecast_places
from lqmix_pm.model.prediction.simulation import filled

from .calibration import TARGETS, Map, score_quantiles
from .scores import normal_score

_MOST_OBSERVATIONS = 10_000  # which place a decile to within 0.003
_LENT = 5.0  # responses that the model's own law adds to each tail


class Persistent(NamedTuple):
    """What a forecast reads once its unit has an earlier response."""

    params: Params
    knots: Floats | None = None  # (response, target) the model's scores that become `TARGETS`

    def at_its_levels(self, panel: Panel) -> Panel:
        """Return the panel at the model's levels that have the wanted shares below them."""
        if self.knots is None:
            return panel
        pairs = zip(ndtri(panel.data.qtl), self.knots, strict=True)
        scores = [z + np.interp(z, TARGETS, own - TARGETS) for z, own in pairs]
        return replace(panel, data=panel.data._replace(qtl=ndtr(scores)))

    def calibrated(self, chance: Floats, response: Ints) -> Floats:
        if self.knots is None:
            return chance
        return ndtr(Map(self.knots, TARGETS, response)(normal_score(chance)))


def forecast_knots(panel: Panel, params: Params, units: Ints) -> Floats:
    """Return `Persistent.knots`, from as many of these `units` as it takes."""
    lengths = np.diff(panel.chains.first)[units]
    units = units[:: int(np.ceil(lengths.sum() / _MOST_OBSERVATIONS))]
    some = filled(Shard.of_units(panel, units), params, np.random.default_rng(0))
    weight = panel.sampling.weight[panel.unit][rows_of(panel.chains, units)[1]]
    scores, knots = normal_score(forecast_places(some, params)), []
    has_history = running_total(np.ones(len(scores)), some.chains) > 0
    for response in range(len(panel.data.qtl)):
        own = has_history & (some.data.response == response)
        seen = score_quantiles(scores[own], weight[own], TARGETS) if own.any() else TARGETS
        in_tail = own.sum() * ndtr(-np.abs(TARGETS))
        knots.append(TARGETS + (seen - TARGETS) * in_tail / (in_tail + _LENT))
    return np.sort(knots)
