"""The asymmetric Laplace law in PyMC: its density as a graph, and a distribution for a panel."""

import warnings
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.bayes.logp import arrange, arranged_logp, by_class
from lqmix_pm.bayes.priors.simplex import on_simplex
from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.laws.ald.distribution import random

from .panel_rv import PanelRV, arranged_of


def ald_logpdf(
    residual: TensorVariable,
    sigma: TensorVariable,
    qtl: TensorVariable,
    rounding: TensorVariable | None = None,
) -> TensorVariable:
    """Return the log density. `rounding` smooths its kink over that distance."""
    if rounding is None:
        loss = residual * (qtl - (residual < 0))
    else:
        loss = (qtl - 0.5) * residual + 0.5 * pt.sqrt(residual**2 + rounding**2)
    return pt.log(qtl * (1 - qtl) / sigma) - loss * (1 / sigma)


class QuantileMixtureRV(PanelRV):
    name = "quantile_mixture"
    # mu, sigma, qtl, the units' weights, the latent layers, and log_factor.
    signature = f"(a,b,n),(c),(d),(w),{PanelRV.latent_signature},(i,j,k)->(n)"
    _print_name = ("QuantileMixture", r"\operatorname{QuantileMixture}")

    @staticmethod
    def log_emission(
        value: TensorVariable,
        parameters: Sequence[TensorVariable],
        rounding: TensorLike | None = None,
    ) -> TensorVariable:
        mu, sigma, qtl, *_, log_factor = parameters
        return ald_logpdf(value - mu, sigma, qtl, rounding) + log_factor

    @staticmethod
    def responses(
        values: Sequence[np.ndarray], classes: tuple[Ints, ...], rng: np.random.Generator
    ) -> Floats:
        mu, sigma, qtl = values[:3]
        return random(PanelRV.in_classes(mu, classes), sigma, qtl, seed=rng)


# One call from Python for a whole panel costs nothing, so PyTensor's warning would only alarm.
warnings.filterwarnings("ignore", "Numba will use object mode to run quantile_mixture_rv")


class QuantileMixture(pm.Continuous):
    """The responses of a whole panel, with components and states summed out.

    Its value has one entry for each observation, and its log-probability one for each unit.

    Parameters
    ----------
    mu : tensor (observation, component, state)
        The quantile in each class. Give an axis length 1 for a model without components or states.
    sigma, qtl : float or tensor (observation,)
        The scale and the quantile level of the asymmetric Laplace errors.
    unit, occasion, pi, delta, gamma
        As in `marginal_logp`.
    weights : array (unit,), optional
        Factors on the units' log-likelihoods.
    log_factor : tensor (observation, component, state), optional
        Added to each log density, for whatever else was seen of a row. Draws leave it out.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     zeta = pm.Normal("zeta", [-1, 1], 1)
    ...     y = lq.bayes.QuantileMixture("y", mu=zeta[None, :, None], sigma=0.5, qtl=0.9,
    ...                                  pi=[0.5, 0.5], unit=[1, 1, 2], observed=[0.2, 0.1, 1.4])
    """

    rv_op = QuantileMixtureRV()

    @classmethod
    def dist(
        cls,
        mu: TensorLike,
        sigma: TensorLike,
        qtl: TensorLike = 0.5,
        *,
        unit: Collection[Hashable],
        occasion: ArrayLike | None = None,
        pi: TensorLike | None = None,
        delta: TensorLike | None = None,
        gamma: TensorLike | None = None,
        weights: TensorLike | None = None,
        log_factor: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model."""
        mu = by_class(mu, "mu")
        if mu.type.shape[2] == 1:
            mu = pt.repeat(mu, len(unit), axis=2)
        arranged = arrange(mu, unit, occasion, pi, delta, gamma)
        vectors = [
            pt.atleast_1d(pt.as_tensor(each).astype("float64"))
            for each in (sigma, qtl, 1.0 if weights is None else weights)
        ]
        factor = by_class(np.zeros((1, 1, 1)) if log_factor is None else log_factor, "log_factor")
        return super().dist([mu, *vectors, *arranged[:4], *arranged.chains, factor], **kwargs)

    # PyMC calls these two as plain functions.
    def support_point(
        rv: TensorVariable, size: Variable, mu: TensorVariable, *_: TensorVariable
    ) -> TensorVariable:
        return pt.zeros(rv.shape) + mu.mean(axis=(-3, -2))

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        _, sigma, qtl, _, pi, delta, gamma = parameters[:7]
        valid = [pt.all(on_simplex(each)) for each in (pi, delta, gamma)]
        return check_parameters(
            panel_logp(value, parameters),
            pt.all(sigma > 0),
            pt.all((qtl > 0) & (qtl < 1)),
            *valid,
            msg="sigma > 0, 0 < qtl < 1, and probabilities that sum to 1",
        )


def panel_logp(
    value: TensorVariable, parameters: Sequence[TensorVariable], rounding: TensorLike | None = None
) -> TensorVariable:
    """Return each unit's weighted log-likelihood, from the random variable's inputs."""
    log_emission = QuantileMixtureRV.log_emission(value, parameters, rounding)
    return parameters[3] * arranged_logp(log_emission, arranged_of(parameters))
