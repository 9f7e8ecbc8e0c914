"""Drop-out's parameters as users see them, and its term of the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.design.rank import orthonormalising
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.kernels.logistic import logistic_outcomes
from lqmix_pm.model.extensions.extension import Outcome, ScoreTest
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.term import UNIT_EFFECTS, Slopes, Term

from .odds import BY_COMPONENT, BY_EFFECT, BY_STATE, DROPOUT, HAZARD, class_odds
from .score_test import leaving_test


@dataclass(frozen=True)
class Dropout(Outcome):
    blocks, variables = (HAZARD, BY_COMPONENT, BY_STATE, BY_EFFECT), (DROPOUT,)
    title, hypothesis = "drop-out", "leaving depends only on what was seen"

    def sizes(self, coding: Coding) -> dict[str, int]:
        return {"hazard_term": 1 + len(_observed(coding)), "effect_slope": len(coding.effects)}

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        return {"dropout_term": ["Intercept", *_latent(coding), *_observed(coding)]}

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
        design, dropped_out = _arrays(extras)
        coef = np.zeros(len(design))
        coef[0] = logit((np.sum(dropped_out > 0) + 0.5) / (np.count_nonzero(dropped_out) + 1))
        n_effects = 0 if extras.effects is None else len(extras.effects)
        return coef, np.zeros(G), np.zeros(m), np.zeros(n_effects)

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        design = _arrays(panel.extras)[0]
        mix = orthonormalising(design.T, int(design[0].sum()))
        return panel.extras._replace(hazard=mix.T @ design), {"hazard_term": mix}

    def is_in(self, extras: Extras) -> bool:
        return extras.dropped_out is not None

    def term(self, mixture: Mixture) -> Term:
        design, dropped_out = _arrays(mixture.arrays.extras)
        log, slope = logistic_outcomes(class_odds(mixture), dropped_out)

        def pull_back(weight: Floats) -> Slopes:
            on_odds = weight * slope
            by_class = on_odds.sum(axis=1)
            slopes = {
                HAZARD: design @ by_class.sum(axis=0),
                BY_COMPONENT: np.bincount(mixture.component, by_class.sum(axis=1)),
                BY_STATE: on_odds.sum(axis=(0, 2)),
            }
            if mixture.nodes is not None:
                by_unit = np.add.reduceat(by_class, mixture.chains.first[:-1], axis=-1)
                slopes[BY_EFFECT] = np.tensordot(mixture.nodes.effects(), by_unit)
                slopes[UNIT_EFFECTS] = np.multiply.outer(mixture.params[BY_EFFECT], by_unit)
            return slopes

        return Term(log, pull_back)

    def test(self, panel: Panel, ignoring: Params) -> ScoreTest:
        return leaving_test(panel, ignoring, _arrays(panel.extras)[0])

    def scores(self, mixture: Mixture, weight: Floats) -> Floats:
        design, dropped_out = _arrays(mixture.arrays.extras)
        return _by_value(design, weight * logistic_outcomes(class_odds(mixture), dropped_out)[1])

    def newton_system(self, mixture: Mixture, weight: Floats) -> Floats:
        design, dropped_out = _arrays(mixture.arrays.extras)
        slope = logistic_outcomes(class_odds(mixture), dropped_out)[1]
        bend = weight * np.abs(slope) * (1 - np.abs(slope))
        with_terms, by_class = _by_value(design, bend) @ design.T, bend.sum(axis=2)
        among_classes = np.block(
            [[np.diag(by_class.sum(axis=1)), by_class], [by_class.T, np.diag(by_class.sum(axis=0))]]
        )
        with_classes = np.vstack([with_terms[len(design) :].T, among_classes])
        gradient = _by_value(design, weight * slope).sum(axis=1)
        return np.column_stack([with_terms, with_classes, gradient])

    def newton_step(self, system: Floats, extras: Extras, params: Params) -> None:
        design = _arrays(extras)[0]
        step = np.linalg.solve(system[:, :-1] + self.ridge * np.eye(len(system)), system[:, -1])
        terms, components, states = np.split(step, [len(design), len(design) + len(params.zeta)])
        # A step that moves no log odds by more than 1 is sure to gain.
        size = np.abs(terms) @ np.abs(design).max(axis=1) + 2 * np.abs(step[len(design) :]).max()
        for block, part in ((HAZARD, terms), (BY_COMPONENT, components), (BY_STATE, states)):
            params[block][:] += part / max(size, 1.0)


def _arrays(extras: Extras) -> tuple[Floats, Floats]:
    assert extras.hazard is not None and extras.dropped_out is not None
    return extras.hazard, extras.dropped_out


def _by_value(design: Floats, on_odds: Floats) -> Floats:
    """Carry `on_odds` (component, state, observation) back to (free value, observation)."""
    return np.vstack([on_odds.sum(axis=(0, 1)) * design, on_odds.sum(axis=1), on_odds.sum(axis=0)])


def _latent(coding: Coding) -> list[str]:
    """Return the terms of leaving that nobody observes."""
    return [
        *(f"component {number}" for number in range(2, coding.spec.G + 1)),
        *(f"state {number}" for number in range(2, coding.spec.m + 1)),
        *(f"unit's {coding.name_of(column)}" for column in coding.effects),
    ]


def _observed(coding: Coding) -> list[str]:
    assert coding.dropout is not None
    return [*(f"last {name}" for name in coding.responses), *coding.dropout.labels[1:]]
