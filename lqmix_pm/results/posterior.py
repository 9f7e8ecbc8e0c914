"""`Posterior`: classes, predictions and the sandwich adjustment, from NUTS draws."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.panel import Panel
from ..data.targets import new_targets, own_targets
from ..estimation.labels import Labels
from ..estimation.likelihood import e_step
from ..estimation.mixing import warn_if_chains_disagree
from ..estimation.params import Params
from ..estimation.sandwich import adjusted_draws
from ..stack import groups_of, inference_data
from . import classes, prediction
from .uncertainty import interval

# Evenly spaced draws that stand for all of them in probabilities and predictions.
_THINNED = 500


class Posterior:
    """Posterior draws of one model, as `LQMix.posterior` returns them.

    Probabilities and predictions use 500 evenly spaced draws.
    """

    def __init__(self, panel: Panel, idata: Any) -> None:
        self._panel, self._labels, self._groups = panel, Labels(panel.coding), groups_of(idata)
        if "posterior" not in self._groups:
            raise ValueError("The ArviZ data has no posterior. Pass the result of sample().")
        draws = self._groups["posterior"]
        self._params = self._labels.draws(draws)
        self._offsets = (
            draws["offset"].values.reshape(-1, len(panel.row)) if "offset" in draws else None
        )

    def component_probabilities(self) -> pd.DataFrame:
        """Return each unit's probability of each component, averaged over the draws."""
        return classes.component_table(self._panel, self._smoothed())

    def state_probabilities(self) -> pd.DataFrame:
        """Return the probability of each state for each row used, averaged over the draws."""
        return classes.state_table(self._panel, self._smoothed())

    def predict_interval(
        self, data: Any = None, kind: str = "predictive", level: float = 0.95
    ) -> pd.DataFrame:
        """Return each row's predicted quantile: its posterior mean `estimate`, `lower` and `upper`.

        `data` and `kind` are as in `Fit.predict`, and `level` is the interval's probability.
        """
        if self._offsets is not None:
            raise ValueError(
                "This posterior has an offset of your own, which predictions would leave out. Use "
                "pymc.sample_posterior_predictive on the model from build()."
            )
        panel = self._panel
        targets = (
            own_targets(panel) if data is None else new_targets(panel.coding, data, panel.table)
        )
        values = prediction.predict_draws(targets, [params for _, params in self._thinned()], kind)
        bounds = interval(None, values, level, "percentile")
        return prediction.with_bounds(values.mean(axis=0), bounds, targets.index, panel.coding)

    def adjusted(self) -> Any:
        """Return ArviZ data whose draws have the spread of a unit-level sandwich estimate.

        Use it for intervals whenever the errors may not be asymmetric Laplace. It holds no
        log-likelihood: LOO needs the unadjusted draws.
        """
        if self._offsets is not None:
            raise ValueError("The adjustment cannot see the parameters of an offset of your own.")
        draws = self._groups["posterior"]
        own = draws[list(self._labels.dims)]
        warn_if_chains_disagree(own, "the adjusted intervals can be far too wide")
        values = self._labels.values(adjusted_draws(self._panel, self._params), self._panel)
        shape = (draws.sizes["chain"], draws.sizes["draw"])
        values = {name: block.reshape(*shape, *block.shape[1:]) for name, block in values.items()}
        posterior = self._labels.dataset(
            values, chain=draws["chain"].values, draw=draws["draw"].values
        )
        attrs = {"adjustment": "unit-level sandwich"}
        kept: dict[str, Any] = {
            name: self._groups[name]
            for name in ("sample_stats", "observed_data")
            if name in self._groups
        }
        return inference_data(
            {"posterior": posterior.assign_attrs(draws.attrs | attrs), **kept}, attrs
        )

    def _thinned(self) -> list[tuple[int, Params]]:
        draws = self._params.unstack()
        return [
            (k, draws[k]) for k in np.unique(np.linspace(0, len(draws) - 1, _THINNED).astype(int))
        ]

    def _smoothed(self) -> Any:
        total: Any = 0.0
        thinned = self._thinned()
        for k, params in thinned:
            panel = self._panel if self._offsets is None else self._panel.shifted(self._offsets[k])
            total += e_step(panel, params).smoothed
        return total / len(thinned)
