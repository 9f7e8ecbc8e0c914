"""What the models of leaving share, whether units leave at a visit or at any time."""

from abc import abstractmethod

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.rank import orthonormalising
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.extensions.extension import Outcome
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import Classes


class Leaving(Outcome):
    hypothesis = "leaving depends only on what was seen"

    def sizes(self, coding: Coding) -> dict[str, int]:
        return {"hazard_term": 1 + len(observed_terms(coding)), "effect_slope": len(coding.effects)}

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        design = leaving_arrays(panel.extras)[0]
        mix = orthonormalising(design.T, int(design[0].sum()))
        return panel.extras._replace(hazard=mix.T @ design), {"hazard_term": mix}

    def is_in(self, extras: Extras) -> bool:
        return extras.dropped_out is not None

    @abstractmethod
    def draw(
        self, params: Params, extras: Extras, classes: Classes, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return, for each observation, the cause for which its unit leaves before the next visit
        or else NaN; and the share of the time until that visit for which it stays."""


def leaving_arrays(extras: Extras) -> tuple[Floats, Floats]:
    assert extras.hazard is not None and extras.dropped_out is not None
    return extras.hazard, extras.dropped_out


def latent_terms(coding: Coding) -> list[str]:
    """Return the terms of leaving that nobody observes."""
    return [
        *(f"component {number}" for number in range(2, coding.spec.G + 1)),
        *(f"state {number}" for number in range(2, coding.spec.m + 1)),
        *(f"unit's {coding.name_of(column)}" for column in coding.effects),
    ]


def observed_terms(coding: Coding) -> list[str]:
    assert coding.dropout is not None
    return [*(f"last {name}" for name in coding.responses), *coding.dropout.labels[1:]]
