"""A panel's likelihood under flexible errors, as a function of plain arrays."""

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.two_stage.objective import ShardLikelihood, constrained
from lqmix_pm.model.arrays import Shard
from lqmix_pm.model.params import Params


class Source:
    """A panel's likelihood as a function of plain arrays. Threads may call it at once."""

    def __init__(self, panel: Panel, near: Params) -> None:
        """The nodes of normal effects take their frames from `near`, a maximum."""
        self.panel, self.near = panel, near.core
        self._likelihood = ShardLikelihood(Shard.whole(panel), self.near)

    def __reduce__(self) -> tuple[type["Source"], tuple[Panel, Params]]:
        return Source, (self.panel, self.near)

    def __call__(self, free: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each unit's log-likelihood times its sampling weight, and the gradient of their
        sum, weighted again by `weight`, in `free` and in each observation's location."""
        if len(y) != len(self.panel.row):
            raise ValueError("Flexible errors need one response for each of the panel's rows.")
        params, sampling = constrained(self.near.viewing(free.copy())), self.panel.sampling.weight
        found = self._likelihood.given(y.copy())(params, weight * sampling)
        return found.loglik * sampling, found.on_free, found.on_location.sum(axis=(0, 1))
