"""Flexible errors as a PyMC distribution around any mean."""

import warnings
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable
from scipy.special import ndtr

from lqmix_pm.bayes.logp import arrange, arranged_logp, by_class
from lqmix_pm.bayes.priors.simplex import on_simplex
from lqmix_pm.data.arrays import Chains, Floats, Ints

from .panel_rv import PanelRV, arranged_of

_EDGE = 1e-12  # keeps a normal score finite
_HALVINGS = 64


class FlexibleMixtureRV(PanelRV):
    name = "flexible_mixture"
    # mu, spread, the kernels' weights, means and sds, the units' weights, the latent layers, rho.
    signature = f"(a,b,n),(p,q,r),(s,k),(w),{PanelRV.latent_signature},(c)->(n)"
    _print_name = ("FlexibleMixture", r"\operatorname{FlexibleMixture}")

    @staticmethod
    def log_emission(value: TensorVariable, parameters: Sequence[TensorVariable]) -> TensorVariable:
        mu, spread, (weight, mean, sd), rho = *parameters[:2], _rows(parameters[2]), parameters[-1]
        z = (((value - mu) / spread)[..., None] - mean) / sd
        logs = pt.logsumexp(pt.log(weight / sd) - z**2 / 2, axis=-1)
        logs -= pt.log(spread * np.sqrt(2 * np.pi))
        if rho.type.shape == (0,):
            return logs
        # A Gaussian copula joins each error to its unit's last one.
        arranged = arranged_of(parameters)
        last, steps = _look_back(arranged.order, arranged.chains)
        centred = pt.sum(weight * pt.erf(z / np.sqrt(2)), axis=-1)
        score = np.sqrt(2) * pt.erfinv(centred * (1 - _EDGE))
        correlation = rho ** np.maximum(steps, 1) * (steps > 0)
        news, variance = score - correlation * score[:, :, last], 1 - correlation**2
        return logs + (score**2 - news**2 / variance - pt.log(variance)) / 2

    @staticmethod
    def responses(
        values: Sequence[np.ndarray], classes: tuple[Ints, ...], rng: np.random.Generator
    ) -> Floats:
        mu, spread, kernels, order, rho = *values[:3], values[7], values[-1]
        score = rng.normal(size=len(order))
        if len(rho):
            last, steps = _look_back(order, Chains(*values[8:14]))
            for i in order[steps[order] > 0]:
                correlation = rho[0] ** steps[i]
                score[i] = correlation * score[last[i]] + np.sqrt(1 - correlation**2) * score[i]
        errors = FlexibleMixture.error_quantile(ndtr(score), *kernels)
        return PanelRV.in_classes(mu, classes) + PanelRV.in_classes(spread, classes) * errors


warnings.filterwarnings("ignore", "Numba will use object mode to run flexible_mixture_rv")


class FlexibleMixture(pm.Continuous):
    """The responses of a whole panel, whose errors are a mixture of normal kernels.

    Its value has one entry for each observation, and its log-probability one for each unit, with
    components and states summed out. A class's quantile is `mu` + `spread` * `error_quantile`.

    Parameters
    ----------
    mu : tensor (observation, component, state)
        The mean in each class. Give an axis length 1 for a model without components or states.
    kernel_weight, kernel_mean, kernel_sd : tensor (kernel,)
        The law of the errors. Its means are centred, so that the errors have mean zero.
    spread : tensor (observation, component, state), optional
        A factor on the errors. Any axis may have length 1.
    rho : tensor, optional
        The correlation of the normal scores of a unit's errors, one `occasion` apart. It needs a
        model without states.
    unit, occasion, pi, delta, gamma
        As in `marginal_logp`.
    weights : array (unit,), optional
        Factors on the units' log-likelihoods.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     rate, age = pm.LogNormal("rate", [-1, 0], 0.5), np.array([0, 1, 1])
    ...     y = lq.bayes.FlexibleMixture(
    ...         "y", mu=pm.math.exp(age[:, None] * rate)[:, :, None], kernel_weight=[0.8, 0.2],
    ...         kernel_mean=[0, 1], kernel_sd=[0.5, 1], pi=[0.5, 0.5], unit=[1, 1, 2],
    ...         observed=[0.9, 1.3, 2.8])
    """

    rv_op = FlexibleMixtureRV()

    @classmethod
    def dist(
        cls,
        mu: TensorLike,
        kernel_weight: TensorLike,
        kernel_mean: TensorLike,
        kernel_sd: TensorLike,
        *,
        unit: Collection[Hashable],
        spread: TensorLike | None = None,
        rho: TensorLike | None = None,
        occasion: ArrayLike | None = None,
        pi: TensorLike | None = None,
        delta: TensorLike | None = None,
        gamma: TensorLike | None = None,
        weights: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model."""
        mu = by_class(mu, "mu")
        if mu.type.shape[2] == 1:
            mu = pt.repeat(mu, len(unit), axis=2)
        arranged = arrange(mu, unit, occasion, pi, delta, gamma)
        if rho is not None:
            last, steps = _look_back(arranged.order, arranged.chains)
            if gamma is not None or (steps[last != np.arange(len(last))] == 0).any():
                raise ValueError(
                    "rho needs occasion, with no two rows of a unit at one, and no states."
                )
        weight, mean, sd, weights, rho = (
            pt.atleast_1d(
                pt.as_tensor(np.asarray(x) if isinstance(x, list) else x).astype("float64")
            )
            for x in (
                kernel_weight,
                kernel_mean,
                kernel_sd,
                1.0 if weights is None else weights,
                [] if rho is None else rho,
            )
        )
        kernels = pt.stack(pt.broadcast_arrays(weight, mean - pt.sum(weight * mean), sd))
        spread = by_class(np.ones((1, 1, 1)) if spread is None else spread, "spread")
        parameters = [mu, spread, kernels, weights, *arranged[:4], *arranged.chains, rho]
        return super().dist(parameters, **kwargs)

    @staticmethod
    def error_quantile(
        qtl: ArrayLike, kernel_weight: ArrayLike, kernel_mean: ArrayLike, kernel_sd: ArrayLike
    ) -> Floats:
        """Return the errors' quantile, in NumPy. The kernels' last axis is theirs, and any others,
        such as chains and draws, broadcast with `qtl`."""
        weight, mean, sd = map(np.asarray, (kernel_weight, kernel_mean, kernel_sd))
        mean = mean - np.sum(weight * mean, axis=-1, keepdims=True)
        low, high = (mean - 9 * sd).min(axis=-1), (mean + 9 * sd).max(axis=-1)
        for _ in range(_HALVINGS):
            middle = np.asarray((low + high) / 2)
            below = np.sum(weight * ndtr((middle[..., None] - mean) / sd), axis=-1)
            is_low = below < np.asarray(qtl)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return low

    # PyMC calls these two as plain functions.
    def support_point(
        rv: TensorVariable, size: Variable, mu: TensorVariable, *_: TensorVariable
    ) -> TensorVariable:
        return pt.zeros(rv.shape) + mu.mean(axis=(-3, -2))

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        _, spread, kernels, weights, *latent = parameters[:7]
        (weight, _, sd), arranged = _rows(kernels), arranged_of(parameters)
        logp = weights * arranged_logp(FlexibleMixtureRV.log_emission(value, parameters), arranged)
        return check_parameters(
            logp,
            pt.all(spread > 0) & pt.all(sd > 0) & pt.all(pt.abs(parameters[-1]) < 1),
            *(pt.all(on_simplex(each)) for each in (weight, *latent)),
            msg="spread > 0, kernel_sd > 0, -1 < rho < 1, and probabilities that sum to 1",
        )


def _rows(kernels: TensorVariable) -> list[TensorVariable]:
    return [kernels[k] for k in range(3)]


def _look_back(order: Ints, chains: Chains) -> tuple[Ints, Ints]:
    """Return each row's last one in its unit, and the occasions since. A first row has itself."""
    is_first = np.isin(np.arange(len(order)), chains.first)
    last, steps = np.empty((2, len(order)), np.int64)
    last[order] = np.where(is_first, order, np.roll(order, 1))
    steps[order] = np.where(is_first, 0, chains.link_moves[chains.link])
    return last, steps
