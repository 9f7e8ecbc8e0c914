"""Normal scores under the law of a response given its covariates alone, with no history.

If the model is right, they are standard normal whatever the covariates.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.constants import golden
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.arrays import Arrays, Shard
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import distribution_function

from .complete import complete_observations

FARTHEST = 7.0  # beyond this score, rounding error hides the order of two chances near one
_CLUSTERS_TO_TEST = 30


def normal_score(chance: Floats) -> Floats:
    return ndtri(chance.clip(0, 1)).clip(-FARTHEST, FARTHEST)


class Margins:
    """Each observation's law for a unit of which only the covariates are known."""

    def __init__(self, arrays: Arrays, params: Params) -> None:
        unknown = Shard.whole(arrays).knowing(np.zeros(len(arrays.data.y), bool))
        unknown = unknown._replace(
            extras=arrays.extras._replace(interval=None, hazard=None, dropped_out=None)
        )
        self._below = distribution_function(Mixture(unknown, params))

    def scores(self, y: Floats) -> Floats:
        return normal_score(self._below(y))


@dataclass(frozen=True)
class Sample:
    """One response's observations, as far as they stand for the population in question."""

    panel: Panel
    response: int
    at: Ints
    rows: pd.DataFrame
    weight: Floats
    cluster: Ints
    qtl: float  # the level that matters most

    @classmethod
    def of(
        cls, panel: Panel, response: int, among: str = "entered", level: float | None = None
    ) -> "Sample":
        at = np.flatnonzero(panel.data.response == response)
        at = complete_observations(panel, response) if among == "entered" else at
        qtl = level or float(panel.data.qtl[response])
        weight, cluster, _ = panel.sampling.take(panel.unit[at])
        return cls(panel, response, at, panel.table.iloc[panel.row[at]], weight, cluster, qtl)

    @property
    def is_whole(self) -> bool:
        return len(self.at) == np.count_nonzero(self.panel.data.response == self.response)

    @cached_property
    def block(self) -> Ints:
        """Return what tests take as independent. A few clusters could reject nothing, and a
        needless correction costs less than a missed one, so their units then stand in."""
        is_enough = len(np.unique(self.cluster)) >= _CLUSTERS_TO_TEST
        return self.cluster if is_enough else self.panel.unit[self.at]

    @cached_property
    def within(self) -> Floats:
        """Return where in its interval each censored or rounded response is put, from 0 to 1.

        Steps of the golden ratio spread like observations evenly. Random places would add noise.
        """
        data = self.panel.data
        columns = sorted(data.design[:, self.at], key=lambda each: -len(np.unique(each)))
        rank = np.lexsort([*columns, data.y[self.at]]).argsort()
        return (0.5 + rank * golden) % 1

    def varies(self, name: Hashable) -> bool:
        return name in self.rows and self.rows[name].nunique() > 1

    def ends(self, params: Params) -> Floats:
        """Return the scores of each response's interval: one row of them if all are exact."""
        margins, y, interval = (
            Margins(self.panel, params),
            self.panel.data.y,
            self.panel.extras.interval,
        )
        if interval is None:
            return margins.scores(y)[None, self.at]
        finite = [margins.scores(np.where(np.isinf(end), y, end)) for end in y + interval]
        return np.where(np.isinf(interval), np.sign(interval) * FARTHEST, finite)[:, self.at]

    def scores(self, ends: Floats) -> Floats:
        if len(ends) == 1:
            return ends[0]
        lower, upper = ndtr(ends)
        return normal_score(lower + self.within * (upper - lower))
