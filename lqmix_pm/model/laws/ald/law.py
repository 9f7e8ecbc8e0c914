"""The asymmetric Laplace distribution as an error law."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.kernels.ald.density import pooled_quantiles, set_log_emissions
from lqmix_pm.kernels.ald.steps import LaplaceSteps
from lqmix_pm.model.arrays import Arrays
from lqmix_pm.model.blocks import Block, Constraint, Scale
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.laws.law import EMLaw, pooled
from lqmix_pm.model.params import Params

from . import distribution

SIGMA = Block("sigma", "Scale", ("response",), Constraint.POSITIVE, Scale.RESPONSE)


@dataclass(frozen=True)
class AsymmetricLaplace(EMLaw):
    name, label = "ald", "ALD"
    has_kinks = True
    own_blocks = (SIGMA,)

    extensions: tuple[Extension, ...] = ()

    def start(self, data: Regression) -> tuple[Floats, ...]:
        return (np.ones(len(data.qtl)),)

    def log_emissions(self, arrays: Arrays, params: Params, residual: Floats) -> Floats:
        set_log_emissions(arrays.data, params[SIGMA], residual, residual)
        return residual

    def steps(self, params: Params, qtl: Floats, counts: Floats) -> LaplaceSteps:
        size = params.beta.size + params.zeta.size + params.alpha.size
        return LaplaceSteps.cold(params[SIGMA], qtl, counts, np.arange(size))

    def scale(self, params: Params) -> Floats:
        return params[SIGMA]

    def mean_error(self, params: Params, qtl: Floats) -> float:
        return float(params[SIGMA] @ (1 / (qtl * (1 - qtl)) - 2)) / len(qtl)

    def quantiles(
        self,
        arrays: Arrays,
        params: Params,
        mu: Floats,
        weight: Floats,
        pool: Ints,
        qtl: Floats,
        blur: Floats | None = None,
    ) -> Floats:
        assert blur is None
        first, member, (mu, weight) = pooled(pool, len(qtl), mu, weight)
        return pooled_quantiles(mu, weight, first, params[SIGMA][arrays.data.response[member]], qtl)

    def below(self, arrays: Arrays, params: Params, mu: Floats, blur: Floats | None) -> Floats:
        data = arrays.data
        q, u = data.qtl[data.response], (data.y - mu) / params[SIGMA][data.response]
        tail = np.exp(np.minimum(-q * u, (1 - q) * u))
        return np.where(u < 0, q * tail, 1 - (1 - q) * tail)

    def draw(
        self, arrays: Arrays, params: Params, component: Ints, state: Ints, rng: np.random.Generator
    ) -> Floats:
        response = arrays.data.response
        return distribution.random(0, params[SIGMA][response], arrays.data.qtl[response], seed=rng)

    def scores(
        self, data: Regression, params: Params, residual: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        pull = weight * (data.qtl[data.response] - (residual < 0)) / params[SIGMA][data.response]
        stretch = (pull * residual - weight).sum(axis=(0, 1))
        return pull, stretch * (data.response == np.arange(len(data.qtl))[:, None])

    def multiples(self, block: Block, qtl: Floats) -> dict[str, Floats]:
        return {"error sd": np.sqrt(distribution.variance(1.0, qtl))} if block == SIGMA else {}

    def diagnose(
        self, data: Regression, params: Params, exact: Floats, error: Floats
    ) -> Iterator[str]:
        several = len(data.qtl) > 1
        for k, sigma in enumerate(params[SIGMA]):
            mine = data.response == k if several else slice(None)
            share, which = exact[mine].mean(), f" of response {k + 1}" * several
            if sigma < 1e-6 or share > 0.5:
                yield (
                    f"sigma{which} is collapsing: the model fits {share:.0%} of the responses "
                    "exactly, so the likelihood rewards ties and the standard errors mean little. "
                    "Use fewer components, states or terms, or jitter a response that takes few "
                    "values."
                )
            elif len(error[mine]) > 50 and error[mine].max() > 0.5 * error[mine].sum():
                yield (
                    f"One observation makes up most of sigma{which}, which blurs the components "
                    "and states. Check the largest residual for a data error, or transform the "
                    "response."
                )
