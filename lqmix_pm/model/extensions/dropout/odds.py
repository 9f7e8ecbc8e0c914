"""The log odds of leaving, and their parameters."""

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.arrays import unit_of
from lqmix_pm.model.blocks import Block, Scale
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params

HAZARD = Block("dropout_coef", "", ("hazard_term",), scale=Scale.DESIGN)
BY_COMPONENT = Block("dropout_component", "", ("component",), centred="component")
BY_STATE = Block("dropout_state", "", ("state",), centred="state")
BY_EFFECT = Block("dropout_effect", "", ("effect_slope",), scale=Scale.DESIGN)
DROPOUT = Block("dropout", "Log odds of leaving after a visit", ("dropout_term",), tested=True)


def log_odds(
    params: Params, design: Floats, component: Ints, state: Ints, effects: Floats | None
) -> Floats:
    """All have the observation as their last axis, and the classes broadcast."""
    odds = params[HAZARD] @ design + params[BY_COMPONENT][component] + params[BY_STATE][state]
    return odds if effects is None else odds + np.tensordot(params[BY_EFFECT], effects, 1)


def class_odds(mixture: Mixture) -> Floats:
    """Return the log odds as (class, state, observation)."""
    params, design, effects = mixture.params, mixture.arrays.extras.hazard, None
    assert design is not None
    if mixture.nodes is not None:
        effects = mixture.nodes.effects().take(unit_of(mixture.chains), axis=-1)[:, :, None]
    states = np.arange(len(params.alpha))[:, None]
    return log_odds(params, design, mixture.component[:, None, None], states, effects)
