"""`Posterior`: classes, predictions and the sandwich adjustment, from NUTS draws."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.panel import Panel
from ..data.table import Table
from ..estimation.mixing import warn_if_chains_disagree
from ..estimation.sandwich import adjusted_draws
from ..model.layout import Layout
from ..stack import ArviZData, groups_of, inference_data
from . import classes, prediction
from .estimate import PosteriorEstimate

# Evenly spaced draws that stand for all of them in probabilities and predictions.
_THINNED = 500


class Posterior:
    """Posterior draws of one model, as `LQMix.posterior` returns them.

    Probabilities and predictions use 500 evenly spaced draws.
    """

    def __init__(self, panel: Panel, layout: Layout, idata: ArviZData) -> None:
        self._panel, self._layout, self._groups = panel, layout, groups_of(idata)
        if "posterior" not in self._groups:
            raise ValueError("The ArviZ data has no posterior. Pass the result of sample().")
        draws = self._groups["posterior"]
        self._draws = layout.draws(draws)
        count = draws.sizes["chain"] * draws.sizes["draw"]
        kept = np.unique(np.linspace(0, count - 1, _THINNED).astype(int))
        self._estimate = PosteriorEstimate(
            layout,
            panel,
            int(panel.occasion.max()) + 1,
            {name: values.mean(axis=0) for name, values in self._draws.items()},
            {name: values[kept] for name, values in self._draws.items()},
            offsets=draws["offset"].values.reshape(count, -1)[kept] if "offset" in draws else None,
        )

    def component_probabilities(self) -> pd.DataFrame:
        """Return each unit's probability of each component, averaged over the draws."""
        return classes.component_table(self._estimate)

    def state_probabilities(self) -> pd.DataFrame:
        """Return the probability of each state for each row used, averaged over the draws."""
        return classes.state_table(self._estimate)

    def predict_interval(
        self, data: Table | None = None, kind: str = "predictive", level: float = 0.95
    ) -> pd.DataFrame:
        """Return each row's predicted quantile: its posterior mean `estimate`, `lower` and `upper`.

        `data` and `kind` are as in `Fit.predict`, and `level` is the interval's probability.
        """
        if self._estimate.offsets is not None:
            raise ValueError(
                "This posterior has an offset of your own, which predictions would leave out. Use "
                "pymc.sample_posterior_predictive on the model from build()."
            )
        return prediction.with_interval(self._estimate, data, kind, level)

    def adjusted(self) -> ArviZData:
        """Return ArviZ data whose draws have the spread of a unit-level sandwich estimate.

        Use it for intervals whenever the errors may not be asymmetric Laplace. It holds no
        log-likelihood: LOO needs the unadjusted draws.
        """
        if self._estimate.offsets is not None:
            raise ValueError("The adjustment cannot see the parameters of an offset of your own.")
        draws = self._groups["posterior"]
        own = draws[list(self._layout.dims)]
        warn_if_chains_disagree(own, "the adjusted intervals can be far too wide")
        adjusted = adjusted_draws(self._panel, self._layout.params(self._draws))
        values = self._layout.values(adjusted, self._panel)
        shape = (draws.sizes["chain"], draws.sizes["draw"])
        values = {name: block.reshape(*shape, *block.shape[1:]) for name, block in values.items()}
        posterior = self._layout.dataset(
            values, chain=draws["chain"].values, draw=draws["draw"].values
        )
        attrs = {"adjustment": "unit-level sandwich"}
        kept: dict[str, xr.Dataset] = {
            name: self._groups[name]
            for name in ("sample_stats", "observed_data")
            if name in self._groups
        }
        return inference_data(
            {"posterior": posterior.assign_attrs(draws.attrs | attrs), **kept}, attrs
        )
