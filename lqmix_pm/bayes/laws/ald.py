"""The asymmetric Laplace law in a model that `build` makes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lqmix_pm.bayes.leaving import log_fates
from lqmix_pm.bayes.priors.defaults import Default, half_normal
from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.params import Params

from .law import Inputs, LawGraph
from .quantile_mixture import QuantileMixture, panel_logp

# The axes of (component, state, observation) along which each block's part does not vary.
_CONSTANT_ALONG = {"beta": (0, 1), "zeta": 1, "alpha": 0}


class AldGraph(LawGraph):
    def centres(self) -> list[float]:
        return list(map(np.quantile, self.responses(), self.panel.data.qtl))

    def wholes(self) -> dict[str, Default]:
        spread = np.reshape([y.std() for y in self.responses()], self.layout.shape("sigma"))
        return super().wholes() | {"sigma": half_normal(spread)}

    def observe(self, inputs: Inputs, near: Params) -> None:
        panel, model = self.panel, pm.modelcontext(None)
        parts = [
            pt.expand_dims(self.by_column(name) @ design, _CONSTANT_ALONG[name])
            for name, design in inputs.designs.items()
        ]
        if inputs.offset is not None:
            parts.append(inputs.offset[None, None])
        sigma, qtl = model["sigma"], panel.data.qtl
        if self.layout.by_response:
            sigma, qtl = sigma[panel.data.response], qtl[panel.data.response]
        moves = panel.chains.link_moves[panel.chains.link]
        QuantileMixture(
            "y",
            mu=sum(parts[1:], parts[0]).transpose(2, 0, 1),
            sigma=sigma,
            qtl=qtl,
            unit=panel.unit,
            occasion=pd.Series(moves).groupby(panel.unit).cumsum().to_numpy(),
            weights=panel.sampling.weight if panel.spec.weights else None,
            log_factor=log_fates(self.layout, panel) if self.layout.coding.dropout else None,
            observed=inputs.observed,
            dims="observation",
            **inputs.latent,
        )

    def unit_logliks(self, near: Params) -> Callable[[Params, Floats], Floats]:
        def logliks(params: Params, y: Floats) -> Floats:
            seen = self.panel.shifted(self.panel.data.y - y)
            return e_step(seen, params).loglik * seen.sampling.weight

        return logliks

    def rounded_logp(self, model: pm.Model, rounding: TensorVariable) -> TensorVariable:
        node = model["y"].owner
        return panel_logp(model["y_data"], node.op.dist_params(node), rounding)
