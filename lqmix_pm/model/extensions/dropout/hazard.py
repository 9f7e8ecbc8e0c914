"""Leaving in time: for each cause, a hazard whose baseline is constant in pieces.

Between two visits the hazard keeps the response, the state and the covariates of the first.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Coding, FollowUp
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.arrays import unit_of
from lqmix_pm.model.blocks import Block, Scale
from lqmix_pm.model.extensions.extension import ScoreTest
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import Classes
from lqmix_pm.model.term import UNIT_EFFECTS, Slopes, Term

from .leaving import Leaving, latent_terms, leaving_arrays, observed_terms
from .score_test import hazard_test

COEF = Block("hazard_coef", "", ("cause", "hazard_term"), scale=Scale.DESIGN)
BY_COMPONENT = Block("hazard_component", "", ("cause", "component"), centred="component")
BY_STATE = Block("hazard_state", "", ("cause", "state"), centred="state")
BY_EFFECT = Block("hazard_effect", "", ("cause", "effect_slope"), scale=Scale.DESIGN)
BY_PIECE = Block("hazard_piece", "", ("cause", "piece"), centred="piece")

HAZARD = Block("hazard", "Log hazard ratios of leaving", ("cause", "dropout_term"), tested=True)
BASELINE = Block(
    "log_baseline",
    "Log hazard with all terms at zero, by time since the first visit",
    ("cause", "baseline_term"),
    minor=True,
)
_HIGHEST = 50.0  # of a log hazard; a trial step may go anywhere


@dataclass(frozen=True)
class Hazard(Leaving):
    """Inside, time is counted in usual follow-ups, so that its unit changes nothing."""

    blocks, variables = (COEF, BY_COMPONENT, BY_STATE, BY_EFFECT, BY_PIECE), (HAZARD, BASELINE)
    title = "leaving"

    follow_up: FollowUp = field(compare=False)

    def sizes(self, coding: Coding) -> dict[str, int]:
        causes, cuts, *_ = self.follow_up
        return super().sizes(coding) | {"cause": len(causes), "piece": len(cuts)}

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        return {
            "cause": list(self.follow_up.causes),
            "dropout_term": [*latent_terms(coding), *observed_terms(coding)],
            "baseline_term": [f"from {cut:.6g}" for cut in self.follow_up.cuts],
        }

    def shown(self, params: Params) -> dict[str, Floats]:
        coef, components, states, slopes, pieces = (params[block] for block in self.blocks)
        level = coef[..., :1] + components[..., :1] + states[..., :1] - np.log(self.follow_up.usual)
        gaps = [each[..., 1:] - each[..., :1] for each in (components, states)]
        ratios = np.concatenate([*gaps, slopes, coef[..., 1:]], axis=-1)
        return {HAZARD.name: ratios, BASELINE.name: level + pieces}

    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        ends = np.cumsum([coding.spec.G - 1, coding.spec.m - 1, len(coding.effects)])
        *gaps, slopes, rest = np.split(values[HAZARD.name], ends, axis=-1)
        baseline = values[BASELINE.name] + np.log(self.follow_up.usual)
        level = baseline.mean(axis=-1, keepdims=True)
        classes = [np.concatenate([0 * level, each], axis=-1) for each in gaps]
        parts = (np.concatenate([level, rest], axis=-1), *classes, slopes, baseline - level)
        return {block.name: part for block, part in zip(self.blocks, parts, strict=True)}

    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        (exposure, events), n_terms = _times(extras), len(leaving_arrays(extras)[0])
        coef = np.zeros((len(events), n_terms))
        coef[:, 0] = np.log((events.sum(axis=(1, 2)) + 0.5) / (exposure.sum() + 1e-9))
        n_effects = 0 if extras.effects is None else len(extras.effects)
        return coef, *(np.zeros((len(events), size)) for size in (G, m, n_effects, len(exposure)))

    def term(self, mixture: Mixture) -> Term:
        extras, params = mixture.arrays.extras, mixture.params
        design, (exposure, events) = leaving_arrays(extras)[0], _times(extras)
        linear, baseline = class_log_hazards(mixture), np.exp(params[BY_PIECE].clip(max=_HIGHEST))
        ratio, left = np.exp(linear), events.sum(axis=1)[:, None, None]
        expected = ratio * (baseline @ exposure)[:, None, None]
        in_piece = np.einsum("kj,kji->i", params[BY_PIECE] - np.log(self.follow_up.usual), events)

        def pull_back(weight: Floats) -> Slopes:
            on_linear = weight * (left - expected)
            by_class = on_linear.sum(axis=2)
            at_risk = np.sum(weight * ratio, axis=(1, 2)) @ exposure.T
            slopes = {
                COEF: by_class.sum(axis=1) @ design.T,
                BY_COMPONENT: mixture.over_nodes(by_class.sum(axis=2).T).T,
                BY_STATE: on_linear.sum(axis=(1, 3)),
                BY_PIECE: events @ weight.sum(axis=(0, 1)) - baseline * at_risk,
            }
            if mixture.nodes is not None:
                by_unit = np.add.reduceat(by_class, mixture.chains.first[:-1], axis=-1)
                slopes[BY_EFFECT] = np.einsum("kcu,ecu->ke", by_unit, mixture.nodes.effects())
                slopes[UNIT_EFFECTS] = np.tensordot(params[BY_EFFECT].T, by_unit, 1)
            return slopes

        return Term(np.sum(left * linear - expected, axis=0) + in_piece, pull_back)

    def test(self, panel: Panel, ignoring: Params) -> ScoreTest:
        exposure, events = _times(panel.extras)
        return hazard_test(panel, ignoring, exposure, events.sum(axis=0))

    def draw(
        self, params: Params, extras: Extras, classes: Classes, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        exposure, ratio = _times(extras)[0], np.exp(log_hazards(params, extras, *classes))
        expected = np.exp(params[BY_PIECE])[..., None] * exposure * ratio[:, None]
        # Each cause has a clock of its own in each piece, and the first to ring counts.
        with np.errstate(divide="ignore"):
            share = rng.exponential(size=expected.shape) / expected
        wait = np.where(
            share < 1, np.cumsum(exposure, axis=0) - (1 - share.clip(max=1)) * exposure, np.inf
        )
        first = wait.min(axis=1)
        cause = np.where(np.isfinite(first).any(axis=0), first.argmin(axis=0), np.nan)
        return cause, (first.min(axis=0) / exposure.sum(axis=0).clip(min=1e-300)).clip(max=1)


def log_hazards(
    params: Params, extras: Extras, component: Ints, state: Ints, effects: Floats
) -> Floats:
    """Return them by cause, but for the piece. Classes broadcast, with the observation last."""
    design = leaving_arrays(extras)[0]
    seen = (params[COEF] @ design).reshape(-1, *[1] * (component.ndim - 1), design.shape[1])
    latent = params[BY_COMPONENT][:, component] + params[BY_STATE][:, state]
    own = np.tensordot(params[BY_EFFECT], effects, 1) if len(effects) else 0.0
    return (seen + latent + own).clip(max=_HIGHEST)


def class_log_hazards(mixture: Mixture) -> Floats:
    """Return (cause, class, state, observation)."""
    params, effects = mixture.params, np.zeros(0)
    if mixture.nodes is not None:
        effects = mixture.nodes.effects().take(unit_of(mixture.chains), axis=-1)[:, :, None]
    component, state = mixture.component[:, None, None], np.arange(len(params.alpha))[None, :, None]
    return log_hazards(params, mixture.arrays.extras, component, state, effects)


def _times(extras: Extras) -> tuple[Floats, Floats]:
    assert extras.exposure is not None and extras.events is not None
    return extras.exposure, extras.events
