"""The likelihood and the posterior of the latent classes, at given parameters."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import xlogy

from ..data.arrays import Chains, Floats, Patterns, Regression
from ..data.panel import Panel
from ..kernels.forward_backward import forward_backward
from ..kernels.implied_rows import set_log_emissions, set_residuals
from .params import Params


class Arrays(Protocol):
    """A `Panel` or a `Problem`: the same arrays, on the user's scale or the standard one."""

    @property
    def data(self) -> Regression: ...
    @property
    def chains(self) -> Chains: ...
    @property
    def patterns(self) -> Patterns: ...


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


def log_emissions(data: Regression, params: Params) -> Floats:
    """Return the log density of each response in each component and state; zero if it is NaN."""
    values = residuals(data, params)
    set_log_emissions(data, params.sigma, values, values)
    values[:, :, np.isnan(data.y)] = 0.0
    return values


def e_step(arrays: Arrays, params: Params) -> EStep:
    log_emission = log_emissions(arrays.data, params)
    smoothed, ones = np.empty_like(log_emission), np.ones(len(arrays.chains.first) - 1)
    latent = params.latent(arrays.patterns)
    loglik, _ = forward_backward(log_emission, arrays.chains, latent, ones, smoothed)
    return EStep(loglik, smoothed)


def entropy(panel: Panel, params: Params) -> float:
    """Return the posterior entropy of all units' components and state paths."""
    # It is the log-likelihood less the expected complete-data log-likelihood.
    log_emission, latent = log_emissions(panel.data, params), params.latent(panel.patterns)
    smoothed, weight = np.empty_like(log_emission), panel.sampling.weight
    loglik, gradient = forward_backward(log_emission, panel.chains, latent, weight, smoothed)
    complete = sum(xlogy(p * d, p).sum() for p, d in zip(latent, gradient, strict=True))
    return max(float(loglik @ weight - complete - np.vdot(smoothed, log_emission)), 0.0)
