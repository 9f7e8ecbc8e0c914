"""Checks of a posterior by what it predicts: replicated responses, and LOO-PIT by unit."""

from __future__ import annotations

import numpy as np
import xarray as xr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.responses import as_observed
from lqmix_pm.data.specification import check_choice
from lqmix_pm.estimation.posterior.groups import in_the_tables_order
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.prediction.forecasts import forecast_places
from lqmix_pm.model.prediction.simulation import draw_responses, filled, likely_classes
from lqmix_pm.progress import counted
from lqmix_pm.results.estimate import PosteriorEstimate


def replicated(
    result: PosteriorEstimate, units: str, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    check_choice("units", units, ("new", "fitted"))
    panel, draws = result.rows("draw its responses anew"), []
    for seen, params in result.each_world(len(result.kept)):
        classes = likely_classes(seen, params, rng) if units == "fitted" else None
        offset = panel.data.y - seen.data.y
        draws.append(as_observed(panel, draw_responses(seen, params, rng, classes)[0] + offset))
    observation = np.arange(len(panel.row)) if result.layout.by_response else panel.row
    coords = {"chain": [0], "draw": result.kept, "observation": observation}
    groups = {
        "posterior_predictive": xr.Dataset({"y": (tuple(coords), np.array([draws]))}, coords),
        "observed_data": xr.Dataset(
            {"y": ("observation", panel.data.y)}, {"observation": observation}
        ),
    }
    return {name: in_the_tables_order(panel, group) for name, group in groups.items()}


def loo_pit(result: PosteriorEstimate, rng: np.random.Generator) -> Floats:
    (centre, params), worlds = result.world("be checked"), list(result.each_world(len(result.kept)))
    within, places, logliks = filled(centre, params, rng).data.y - centre.data.y, [], []
    for seen, params in counted(worlds):
        places.append(forecast_places(seen.exact(seen.data.y + within), params))
        logliks.append(e_step(seen, params).loglik * seen.sampling.weight)
    weight = np.exp(np.min(logliks, axis=0) - np.array(logliks))
    weight = np.minimum(
        weight, weight.mean(axis=0) * np.sqrt(len(worlds))
    )  # as Ionides (2008) does
    return np.average(places, axis=0, weights=weight[:, centre.unit])
