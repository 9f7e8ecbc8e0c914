"""A panel's likelihood as a function of plain arrays."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.two_stage.objective import ShardLikelihood, constrained
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.params import Params

from .scores import loglik_and_scores


class Source:
    """The likelihood under flexible errors. Threads may call it at once."""

    def __init__(self, panel: Panel, near: Params) -> None:
        """The nodes of normal effects take their frames from `near`, a maximum."""
        self.panel, self.near = panel, near.core
        self._swapped: Source | None = None
        self._likelihood = ShardLikelihood(Shard.whole(panel), self.near)

    def __reduce__(self) -> tuple[type["Source"], tuple[Panel, Params]]:
        return Source, (self.panel, self.near)

    def __call__(self, free: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each unit's log-likelihood times its sampling weight, and the gradient of their
        sum, weighted again by `weight`, in `free` and in each observation's location."""
        if len(y) != len(self.panel.row):
            raise ValueError("Flexible errors need one response for each of the panel's rows.")
        params, sampling = constrained(self.near.viewing(free.copy())), self.panel.sampling.weight
        found = self._likelihood(params, weight * sampling, y.copy())
        return found.loglik * sampling, found.on_free, found.on_location.sum(axis=(0, 1))

    def on(self, design: Floats) -> "Source":
        """Return the likelihood with other covariates, as (column, observation)."""
        for each in (self, self._swapped):
            if each is not None and np.array_equal(each.panel.data.design, design):
                return each
        panel, design = self.panel, design.copy()
        if design.shape != panel.data.design.shape:
            raise ValueError(
                "X, Z and W need a row for each observation and a column for each term."
            )
        extras = panel.extras
        if panel.coding.effects:
            extras = extras._replace(
                effects=design[[panel.coding.place_of[c] for c in panel.coding.effects]]
            )
        other = replace(panel, data=panel.data._replace(design=design), extras=extras)
        self._swapped = swapped = Source(other, self.near)
        return swapped


def source_of(panel: Panel, near: Params) -> Callable[..., tuple[Floats, Floats, Floats]]:
    """Return a function like `Source.__call__`, under any law."""
    return (
        Source(panel, near) if isinstance(near.law, Flexible) else partial(_by_scores, panel, near)
    )


def _by_scores(
    panel: Panel, near: Params, free: Floats, y: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    found = loglik_and_scores(panel.shifted(panel.data.y - y), near.with_free(free))
    return found.loglik, weight @ found.on_free, weight[panel.unit] * found.on_location
