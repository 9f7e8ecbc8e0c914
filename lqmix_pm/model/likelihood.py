"""The likelihood at given parameters, as a chain of parts:

    locations -> the law's term -> + each outcome's term -> forward-backward -> units

Estimation, prediction and PyMC all read this one chain. Its gradient runs the same way back.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from lqmix_pm.data.arrays import Floats, Latent, Regression
from lqmix_pm.data.panel import Panel
from lqmix_pm.kernels.hmm.decoding import forecast_probabilities
from lqmix_pm.kernels.hmm.forward_backward import forward_backward
from lqmix_pm.kernels.hmm.links import link_matrices
from lqmix_pm.kernels.hmm.logit import pull_back_probabilities
from lqmix_pm.kernels.implied_rows import add_coefficient_gradient, set_residuals

from .arrays import Arrays, Shard, has_history
from .extensions.normal import ROOT, Frames, Nodes, Rule, rule_for
from .pairs import StatePairs
from .params import Params
from .rates import Gaps
from .term import LOCATION, UNIT_EFFECTS, Slopes, Term

_MOST_ADAPTATIONS = 12


class EStep(NamedTuple):
    loglik: Floats  # (unit,)
    smoothed: Floats  # (class, state, observation), given the unit's whole series


class Derivatives(NamedTuple):
    """Each unit's log-likelihood, and the gradient of their weighted sum."""

    loglik: Floats  # (unit,)
    on_free: Floats  # like `Params.free()`
    on_location: Floats  # (component, state, observation)
    posterior: Floats | None  # (class, unit) times the unit's weight, if there are nodes


class Mixture:
    """The classes of some units. A class is a component, and with normal effects one of its nodes.

    Without `nodes`, normal effects are held at zero. Under serial errors the chain runs over pairs
    of states: `chains`, `latent`, `log_emissions` and `links` are then all of those.
    """

    def __init__(self, arrays: Arrays, params: Params, nodes: Nodes | None = None) -> None:
        self.arrays, self.params, self.nodes = arrays, params, nodes
        self.component = np.arange(len(params.zeta)) if nodes is None else nodes.component
        self.chains, self._level = arrays.chains, np.zeros(1)
        self.latent = self._probabilities = params.latent(arrays.patterns)
        self._gaps = gaps_of(arrays, params, self.latent)
        if self._gaps is not None:
            self.chains, self.latent = self._gaps.chains, self._gaps.latent
        if nodes is not None:  # each unit has weights of its own
            pi = self.latent.pi[self.chains.membership_pattern, 0].T
            weights, self._level = nodes.weights(pi)
            self.latent = self.latent._replace(pi=weights.T[:, None].copy())
            self.chains = self.chains._replace(membership_pattern=np.arange(len(self._level)))
        self._pairs = None
        if params.law.is_serial and len(params.alpha) > 1 and has_history(arrays):
            self._pairs = StatePairs(self.chains, self.latent, ~np.isnan(arrays.data.y))
            self.chains, self.latent = self._pairs.chains, self._pairs.latent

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
        residual = residuals(arrays.data, params)
        return cls(arrays, params, Nodes(arrays, frames, rule, params[ROOT], residual))

    def residuals(self) -> Floats:
        """Return y - mu: (class, state, observation)."""
        residual = residuals(self.arrays.data, self.params)
        return residual if self.nodes is None else self.nodes.residuals(residual)

    def locations(self, coefficients: Params | None = None) -> Floats:
        """Return mu, or that of other `coefficients` for the same classes."""
        mu = locations(self.arrays.data, coefficients or self.params)
        return mu if self.nodes is None else -self.nodes.residuals(-mu)

    def outcome_terms(self) -> list[Term]:
        outcomes = self.params.law.outcomes
        return [each.term(self) for each in outcomes if each.is_in(self.arrays.extras)]

    def log_emissions(self, outcomes: bool = True) -> Floats:
        """Return the log density of each response in each class and state, with the log
        probability of the other outcomes or not. It is zero where the response is NaN."""
        if (unknown := np.isnan(self.arrays.data.y)).all():
            return np.zeros((len(self.component), len(self.params.alpha), len(unknown)))
        values = self.params.law.log_emissions(self.arrays, self.params, self.residuals())
        for term in self.outcome_terms() if outcomes else ():
            values += self._by_pair(term.log)
        if unknown.any():
            values[:, :, unknown] = 0.0
        return values

    def e_step(self, by_pair: bool = False) -> EStep:
        weight, ones = self.log_emissions(), np.ones(len(self.chains.first) - 1)
        loglik, _ = forward_backward(weight, self.chains, self.latent, ones, weight)
        return EStep(loglik + self._level, weight if by_pair else self._by_state(weight))

    def derivatives(self, unit_weight: Floats) -> Derivatives:
        own = self.params.law.term(self.arrays, self.params, self.residuals())
        others = self.outcome_terms()
        log_emission = sum((self._by_pair(term.log) for term in others), own.log)
        weight = np.empty(log_emission.shape)
        loglik, on_latent = forward_backward(
            log_emission, self.chains, self.latent, unit_weight, weight
        )

        slopes, weight = own.pull_back(weight), self._by_state(weight)
        for term in others:
            slopes |= {b: slopes.get(b, 0) + each for b, each in term.pull_back(weight).items()}
        on_latent = on_latent if self._pairs is None else self._pairs.pull_back(on_latent)
        on_location, posterior = slopes.pop(LOCATION), None
        if self.nodes is not None:
            posterior, on_effects = self.by_unit(weight), slopes.pop(UNIT_EFFECTS, None)
            slopes[ROOT], on_location = self.nodes.pull_back(posterior, on_location, on_effects)
            on_latent = on_latent._replace(pi=self._on_pi(posterior))
        on_free = self._on_free(slopes, on_location, on_latent)
        return Derivatives(loglik + self._level, on_free, on_location, posterior)

    def _by_pair(self, values: Floats) -> Floats:
        return values if self._pairs is None else self._pairs.widened(values)

    def _by_state(self, weight: Floats) -> Floats:
        return weight if self._pairs is None else self._pairs.narrowed(weight)

    def _on_pi(self, posterior: Floats) -> Floats:
        """Return the gradient in the components' probabilities: expected counts over them."""
        pi, pattern = self._probabilities.pi, self.arrays.chains.membership_pattern
        counts = [np.bincount(pattern, each, len(pi)) for each in self.over_nodes(posterior)]
        return np.transpose(counts)[:, None] / pi.clip(min=1e-300)

    def _on_free(self, slopes: Slopes, on_location: Floats, on_latent: Latent) -> Floats:
        """Lay the gradient out as `Params.free` lays out the values."""
        params = self.params
        on_coef = np.zeros(params.beta.size + params.zeta.size + params.alpha.size)
        add_coefficient_gradient(self.arrays.data, on_location, on_coef)
        on_logits = [np.zeros(logits.shape) for logits in params.logits]
        layers = zip(self.arrays.patterns, self._probabilities, on_latent, on_logits, strict=True)
        for patterns, probabilities, gradient, target in layers:
            if self._gaps is not None and target is on_logits[-1]:
                target += self._gaps.pull_back(gradient)
            elif target.shape[1] > 1:
                pull_back_probabilities(patterns, probabilities, gradient.copy(), target)
        blocks = zip(params.law.blocks[6:], (*params.own, *params.extra), strict=False)
        rest = [slopes[b] if b in slopes else np.zeros(part.size) for b, part in blocks]
        return np.concatenate([on_coef, *on_logits, *rest], axis=None)

    def by_unit(self, weight: Floats) -> Floats:
        """Return (class, unit) from weights of the classes that rest on whole series."""
        return weight.take(self.chains.first[:-1], axis=-1).sum(axis=1)

    def over_nodes(self, weight: Floats) -> Floats:
        """Sum weights whose first axis is the class, so that it is the component."""
        return weight.reshape(len(self.params.zeta), -1, *weight.shape[1:]).sum(axis=1)

    def links(self) -> Floats:
        return link_matrices(self.chains, self.latent.gamma)

    def forecast(self, by_pair: bool = False) -> Floats:
        """Return P(class, state | the unit's earlier responses) for each observation."""
        found = forecast_probabilities(self.log_emissions(), self.chains, self.latent, self.links())
        return found if by_pair else self._by_state(found)

    def filtered(self, latest_outcomes: bool = True, by_pair: bool = False) -> Floats:
        """Return P(class, state | the unit's responses so far), and its latest outcomes or not."""
        with np.errstate(divide="ignore"):
            logs = np.log(self.forecast(by_pair=True)) + self.log_emissions(latest_outcomes)
        joint = np.exp(logs - logs.max(axis=(0, 1)))
        joint /= joint.sum(axis=(0, 1))
        return joint if by_pair else self._by_state(joint)


def gaps_of(arrays: Arrays, params: Params, latent: Latent) -> Gaps | None:
    """Return the chain in continuous time, if that is what the rows are in."""
    if (gap := arrays.extras.gap) is None or len(params.alpha) == 1:
        return None
    return Gaps(arrays.chains, latent, params.logits.transition, arrays.patterns.transition, gap)


def rule_of(params: Params, least_level: int = 0) -> Rule:
    effects = params.law.unit_effects
    assert effects is not None
    return rule_for(effects.count, max(effects.level, least_level))


def n_classes(params: Params, least_level: int = 0) -> int:
    """Return the number of classes times that of the states."""
    n_nodes = len(rule_of(params, least_level).points) if params.law.unit_effects else 1
    return len(params.zeta) * n_nodes * len(params.alpha)


def adapted_frames(arrays: Arrays, params: Params, rule: Rule) -> Frames:
    """Move each unit's frame until its nodes cover its posterior."""
    residual = residuals(arrays.data, params)
    frames = Frames.first(arrays, params[ROOT], residual, params.law.scale_of_a_mean(params))
    part, own, units = arrays, frames, np.arange(len(arrays.chains.first) - 1)
    for _ in range(_MOST_ADAPTATIONS):
        mixture = Mixture.on(part, params, own, rule)
        own, moved = own.refitted(rule, mixture.by_unit(mixture.e_step().smoothed))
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
        shares = mixture.by_unit(smoothed)
        complete -= xlogy(shares, shares / weight).sum()
        by_component = mixture.over_nodes(shares)
        complete += xlogy(by_component, by_component / weight).sum()
    return max(float(loglik @ weight - complete - np.vdot(smoothed, log_emission)), 0.0)
