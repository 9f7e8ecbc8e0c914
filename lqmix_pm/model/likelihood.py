"""The likelihood, and the posterior of the latent classes, at given parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lqmix_pm.data.arrays import Chains, Floats, Latent, Regression
from lqmix_pm.data.panel import Panel
from lqmix_pm.kernels.hmm.decoding import forecast_probabilities
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.links import link_matrices
from lqmix_pm.kernels.implied_rows import set_residuals
from lqmix_pm.kernels.leaving import add_fates

from .arrays import Arrays, Shard, unit_of
from .extensions.dropout.parameters import log_odds
from .extensions.normal import ROOT, Frames, Nodes, Rule, rule_for
from .params import Params

_MOST_ADAPTATIONS = 12


class EStep(NamedTuple):
    loglik: Floats  # (unit,)
    smoothed: Floats  # (component, state, observation), given the unit's whole series


@dataclass(frozen=True)
class Mixture:
    """The classes of some units. With normal effects, each unit's nodes are its components."""

    arrays: Arrays
    params: Params
    nodes: Nodes | None = None  # without them, normal effects are held at zero

    @classmethod
    def of(
        cls, arrays: Arrays, params: Params, least_level: int = 0, frames: Frames | None = None
    ) -> "Mixture":
        if params.law.unit_effects is None:
            return cls(arrays, params)
        rule = rule_of(params, least_level)
        return cls.on(arrays, params, frames or adapted_frames(arrays, params, rule), rule)

    @classmethod
    def on(cls, arrays: Arrays, params: Params, frames: Frames, rule: Rule) -> "Mixture":
        residual = residuals(arrays.data, params)[0]
        return cls(arrays, params, Nodes(arrays, frames, rule, params[ROOT], residual))

    @cached_property
    def chains(self) -> Chains:
        chains = self.arrays.chains
        units = np.arange(len(chains.first) - 1)
        return chains if self.nodes is None else chains._replace(membership_pattern=units)

    @cached_property
    def latent(self) -> Latent:
        latent = self.params.latent(self.arrays.patterns)
        return latent if self.nodes is None else latent._replace(pi=self.nodes.prior)

    def residuals(self) -> Floats:
        """Return y - mu: (component, state, observation)."""
        residual = residuals(self.arrays.data, self.params)
        return residual if self.nodes is None else residual - self.nodes.shift[:, None]

    def locations(self, coefficients: Params | None = None) -> Floats:
        """Return mu, or that of other `coefficients` for the same classes."""
        mu = locations(self.arrays.data, coefficients or self.params)
        return mu if self.nodes is None else mu + self.nodes.shift[:, None]

    def leaving_odds(self) -> Floats:
        """Return the log odds of leaving after each observation, in each class."""
        assert self.arrays.extras.hazard is not None
        effects = self.nodes.effects.take(unit_of(self.chains), axis=-1) if self.nodes else None
        return log_odds(self.arrays.extras.hazard, self.params, effects)

    def log_emissions(self, fates: bool = True) -> Floats:
        """Return the log density of each response in each class, and of staying or leaving after
        it. Both are zero if the response is NaN."""
        arrays, law = self.arrays, self.params.law
        values = law.log_emissions(arrays, self.params, self.residuals())
        if fates and law.dropout and arrays.extras.fate is not None:
            add_fates(self.leaving_odds(), arrays.extras.fate, values)
        if (unknown := np.isnan(arrays.data.y)).any():
            values[:, :, unknown] = 0.0
        return values

    def e_step(self) -> EStep:
        log_emission = self.log_emissions()
        smoothed, ones = np.empty_like(log_emission), np.ones(len(self.chains.first) - 1)
        loglik, _ = forward_backward(log_emission, self.chains, self.latent, ones, smoothed)
        return EStep(loglik if self.nodes is None else loglik + self.nodes.level, smoothed)

    def by_component(self, weight: Floats) -> Floats:
        """Return (component, unit) from weights of the classes that rest on whole series."""
        return weight.take(self.chains.first[:-1], axis=-1).sum(axis=1)

    def links(self) -> Floats:
        return link_matrices(self.chains, self.latent.gamma)

    def forecast(self) -> Floats:
        """Return P(component, state | the unit's earlier responses) for each observation."""
        return forecast_probabilities(self.log_emissions(), self.chains, self.latent, self.links())

    def filtered(self, fates: bool = True) -> Floats:
        """Return P(component, state | the unit's responses so far), and its latest fate or not."""
        with np.errstate(divide="ignore"):
            logs = np.log(self.forecast()) + self.log_emissions(fates)
        joint = np.exp(logs - logs.max(axis=(0, 1)))
        return joint / joint.sum(axis=(0, 1))


def rule_of(params: Params, least_level: int = 0) -> Rule:
    effects = params.law.unit_effects
    assert effects is not None
    return rule_for(effects.count, max(effects.level, least_level))


def n_classes(params: Params, least_level: int = 0) -> int:
    components = rule_of(params, least_level).points if params.law.unit_effects else params.zeta
    return len(components) * len(params.alpha)


def adapted_frames(arrays: Arrays, params: Params, rule: Rule) -> Frames:
    """Move each unit's frame until its nodes cover its posterior."""
    residual = residuals(arrays.data, params)[0]
    frames = Frames.first(arrays, params[ROOT], residual, params.law.scale(params))
    part, own, units = arrays, frames, np.arange(len(arrays.chains.first) - 1)
    for _ in range(_MOST_ADAPTATIONS):
        mixture = Mixture.on(part, params, own, rule)
        own, moved = own.refitted(rule, mixture.by_component(mixture.e_step().smoothed))
        frames.affine[..., units], units = own.affine, units[moved]
        if not len(units):
            break
        part, own = Shard.of_units(arrays, units), frames.take(arrays, units)
    return frames


def residuals(data: Regression, params: Params) -> Floats:
    """Return y - mu at zero normal effects: (component, state, observation)."""
    result = np.empty((len(params.zeta), len(params.alpha), len(data.y)))
    set_residuals(data, params.coef, result)
    return result


def locations(data: Regression, params: Params) -> Floats:
    """Return mu at zero normal effects: (component, state, observation)."""
    return -residuals(data._replace(y=np.zeros(len(data.y))), params)


def e_step(arrays: Arrays, params: Params) -> EStep:
    return Mixture.of(arrays, params).e_step()


def entropy(panel: Panel, params: Params) -> float:
    """Return the posterior entropy of all units' components and state paths.

    Normal effects are no classes, so that of the paths is then the one given the effects.
    """
    # It is the log-likelihood less the expected complete-data log-likelihood.
    mixture, weight = Mixture.of(panel, params), panel.sampling.weight
    log_emission, latent = mixture.log_emissions(), mixture.latent
    smoothed = np.empty_like(log_emission)
    loglik, gradient = forward_backward(log_emission, mixture.chains, latent, weight, smoothed)
    complete = sum(xlogy(p * d, p).sum() for p, d in zip(latent, gradient, strict=True))
    if mixture.nodes is not None:
        shares = mixture.by_component(smoothed)
        complete -= xlogy(shares, shares / weight).sum()
    return max(float(loglik @ weight - complete - np.vdot(smoothed, log_emission)), 0.0)
