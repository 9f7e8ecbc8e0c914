"""Drop-out as one more emission: after each visit, a unit stays or leaves with logistic odds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.extras import Extras
from lqmix_pm.model.blocks import Block, Scale
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.params import Params

HAZARD = Block("dropout_coef", "", ("hazard_term",), scale=Scale.DESIGN)
BY_COMPONENT = Block("dropout_component", "", ("component",), centred="component")
BY_STATE = Block("dropout_state", "", ("state",), centred="state")
BY_EFFECT = Block("dropout_effect", "", ("effect_slope",), scale=Scale.DESIGN)
DROPOUT = Block("dropout", "Log odds of leaving after a visit", ("dropout_term",), tested=True)


@dataclass(frozen=True)
class Dropout(Extension):
    blocks, variables = (HAZARD, BY_COMPONENT, BY_STATE, BY_EFFECT), (DROPOUT,)

    def sizes(self, coding: Coding) -> dict[str, int]:
        return {"hazard_term": 1 + len(_observed(coding)), "effect_slope": len(coding.effects)}

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        return {"dropout_term": ["Intercept", *latent_labels(coding), *_observed(coding)]}

    def shown(self, params: Params) -> dict[str, Floats]:
        coef, components, states, slopes = (params[block] for block in self.blocks)
        intercept = coef[..., :1] + components[..., :1] + states[..., :1]
        gaps = [each[..., 1:] - each[..., :1] for each in (components, states)]
        return {DROPOUT.name: np.concatenate([intercept, *gaps, slopes, coef[..., 1:]], axis=-1)}

    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        ends = np.cumsum([1, coding.spec.G - 1, coding.spec.m - 1, len(coding.effects)])
        intercept, *gaps, slopes, rest = np.split(values[DROPOUT.name], ends, axis=-1)
        classes = [np.concatenate([0 * intercept, each], axis=-1) for each in gaps]
        parts = (np.concatenate([intercept, rest], axis=-1), *classes, slopes)
        return {block.name: part for block, part in zip(self.blocks, parts, strict=True)}

    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        assert extras.hazard is not None and extras.fate is not None
        coef = np.zeros(len(extras.hazard))
        coef[0] = logit((np.sum(extras.fate > 0) + 0.5) / (np.count_nonzero(extras.fate) + 1))
        n_effects = 0 if extras.effects is None else len(extras.effects)
        return coef, np.zeros(G), np.zeros(m), np.zeros(n_effects)


def log_odds(hazard: Floats, params: Params, effects: Floats | None) -> Floats:
    """Return those of leaving: (component, state, observation).

    With normal effects, `effects` is (effect, node, observation).
    """
    shared = params[HAZARD] @ hazard + params[BY_STATE][:, None]
    if effects is None:
        return shared + params[BY_COMPONENT][:, None, None]
    return shared + params[BY_COMPONENT] + np.tensordot(params[BY_EFFECT], effects, 1)[:, None]


def latent_labels(coding: Coding) -> list[str]:
    """Return the terms of leaving that nobody observes."""
    return [
        *(f"component {number}" for number in range(2, coding.spec.G + 1)),
        *(f"state {number}" for number in range(2, coding.spec.m + 1)),
        *(f"unit's {coding.name_of(column)}" for column in coding.effects),
    ]


def _observed(coding: Coding) -> list[str]:
    assert coding.dropout is not None
    return [*(f"last {name}" for name in coding.responses), *coding.dropout.labels[1:]]
