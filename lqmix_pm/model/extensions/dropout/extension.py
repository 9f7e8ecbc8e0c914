"""Drop-out's parameters as users see them, and its term of the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.kernels.logistic import logistic_outcomes
from lqmix_pm.model.extensions.extension import ScoreTest
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import Classes
from lqmix_pm.model.term import UNIT_EFFECTS, Slopes, Term

from .leaving import Leaving, latent_terms, leaving_arrays, observed_terms
from .odds import BY_COMPONENT, BY_EFFECT, BY_STATE, DROPOUT, HAZARD, class_odds, log_odds
from .score_test import leaving_test


@dataclass(frozen=True)
class Dropout(Leaving):
    blocks, variables = (HAZARD, BY_COMPONENT, BY_STATE, BY_EFFECT), (DROPOUT,)
    title = "drop-out"

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        return {"dropout_term": ["Intercept", *latent_terms(coding), *observed_terms(coding)]}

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
        design, dropped_out = leaving_arrays(extras)
        coef = np.zeros(len(design))
        coef[0] = logit((np.sum(dropped_out > 0) + 0.5) / (np.count_nonzero(dropped_out) + 1))
        n_effects = 0 if extras.effects is None else len(extras.effects)
        return coef, np.zeros(G), np.zeros(m), np.zeros(n_effects)

    def term(self, mixture: Mixture) -> Term:
        design, dropped_out = leaving_arrays(mixture.arrays.extras)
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
        return leaving_test(panel, ignoring, leaving_arrays(panel.extras)[0])

    def draw(
        self, params: Params, extras: Extras, classes: Classes, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        design = leaving_arrays(extras)[0]
        leaves = rng.random(design.shape[1]) < expit(log_odds(params, design, *classes)) * design[0]
        return np.where(leaves, 0.0, np.nan), np.zeros(len(leaves))

    def scores(self, mixture: Mixture, weight: Floats) -> Floats:
        design, dropped_out = leaving_arrays(mixture.arrays.extras)
        return _by_value(design, weight * logistic_outcomes(class_odds(mixture), dropped_out)[1])

    def newton_system(self, mixture: Mixture, weight: Floats) -> Floats:
        design, dropped_out = leaving_arrays(mixture.arrays.extras)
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
        design = leaving_arrays(extras)[0]
        step = np.linalg.solve(system[:, :-1] + self.ridge * np.eye(len(system)), system[:, -1])
        terms, components, states = np.split(step, [len(design), len(design) + len(params.zeta)])
        # A step that moves no log odds by more than 1 is sure to gain.
        size = np.abs(terms) @ np.abs(design).max(axis=1) + 2 * np.abs(step[len(design) :]).max()
        for block, part in ((HAZARD, terms), (BY_COMPONENT, components), (BY_STATE, states)):
            params[block][:] += part / max(size, 1.0)


def _by_value(design: Floats, on_odds: Floats) -> Floats:
    """Carry `on_odds` (component, state, observation) back to (free value, observation)."""
    return np.vstack([on_odds.sum(axis=(0, 1)) * design, on_odds.sum(axis=1), on_odds.sum(axis=0)])
