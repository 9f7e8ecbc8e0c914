"""The likelihood, the posterior of the latent classes and random draws, at given parameters."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..data.arrays import Chains, Floats, Ints, Latent, Regression
from ..data.panel import Panel
from ..kernels.decoding import draw_classes, forecast_probabilities
from ..kernels.forward_backward import forward_backward
from ..kernels.implied_rows import set_residuals
from ..kernels.links import link_matrices
from .law import Arrays
from .params import Params


class EStep(NamedTuple):
    loglik: Floats  # (unit,)
    smoothed: Floats  # (component, state, observation), given the unit's whole series


def residuals(data: Regression, params: Params) -> Floats:
    """Return y - mu: (component, state, observation)."""
    result = np.empty((len(params.zeta), len(params.alpha), len(data.y)))
    set_residuals(data, params.coef, result)
    return result


def locations(data: Regression, params: Params) -> Floats:
    """Return mu: (component, state, observation)."""
    return -residuals(data._replace(y=np.zeros(len(data.y))), params)


def log_emissions(arrays: Arrays, params: Params) -> Floats:
    """Return the log density of each response in each component and state; zero if it is NaN."""
    values = params.law.log_emissions(arrays, params, residuals(arrays.data, params))
    if (unknown := np.isnan(arrays.data.y)).any():
        values[:, :, unknown] = 0.0
    return values


def e_step(arrays: Arrays, params: Params) -> EStep:
    log_emission = log_emissions(arrays, params)
    smoothed, ones = np.empty_like(log_emission), np.ones(len(arrays.chains.first) - 1)
    latent = params.latent(arrays.patterns)
    loglik, _ = forward_backward(log_emission, arrays.chains, latent, ones, smoothed)
    return EStep(loglik, smoothed)


def forecast(arrays: Arrays, params: Params) -> Floats:
    """Return P(component, state | the unit's earlier responses) for each observation."""
    latent = params.latent(arrays.patterns)
    links = link_matrices(arrays.chains, latent.gamma)
    return forecast_probabilities(log_emissions(arrays, params), arrays.chains, latent, links)


def entropy(panel: Panel, params: Params) -> float:
    """Return the posterior entropy of all units' components and state paths."""
    # It is the log-likelihood less the expected complete-data log-likelihood.
    log_emission, latent = log_emissions(panel, params), params.latent(panel.patterns)
    smoothed, weight = np.empty_like(log_emission), panel.sampling.weight
    loglik, gradient = forward_backward(log_emission, panel.chains, latent, weight, smoothed)
    complete = sum(xlogy(p * d, p).sum() for p, d in zip(latent, gradient, strict=True))
    return max(float(loglik @ weight - complete - np.vdot(smoothed, log_emission)), 0.0)


def draw_paths(chains: Chains, latent: Latent, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Return a random component and state for each observation."""
    links = link_matrices(chains, latent.gamma)
    return draw_classes(chains, latent, links, rng.random((3, len(chains.link))))


def draw_responses(
    arrays: Arrays, params: Params, rng: np.random.Generator
) -> tuple[Floats, Ints, Ints]:
    """Return a random response, component and state for each observation."""
    component, state = draw_paths(arrays.chains, params.latent(arrays.patterns), rng)
    mu = locations(arrays.data, params)[component, state, np.arange(len(state))]
    return mu + params.law.draw(arrays, params, component, state, rng), component, state
