"""The rows of stage 2 where classes do not give them: one for each node, or part of an interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.arrays import Shard, unit_of
from lqmix_pm.model.extensions.normal import Frames
from lqmix_pm.model.likelihood import Mixture, locations
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.spreading import innovation_points, spread_points

from .objective import law_of
from .ties import Ties

_POINTS = 10  # for an interval


class Rows(NamedTuple):
    residual: Floats
    design: Floats  # (leader, row)
    mass: Floats
    cell: Ints  # its place among (component, state, response)

    @classmethod
    def of(
        cls, shard: Shard, params: Params, frames: Frames | None, weight: Floats, coef: Floats
    ) -> "Rows":
        """Return the points of stage 1's `params`, with their residuals from `coef`."""
        mixture, data = Mixture.of(shard, params, frames=frames and frames.cut(shard)), shard.data
        if params.law.is_serial:
            points = innovation_points(mixture, law_of(params), _POINTS)
        else:
            points = spread_points(mixture, mixture.e_step().smoothed, _POINTS)
        own, at = (mixture.component[points.component], points.state), points.at
        columns, lead = data.design[:, data.start : data.start + len(data.y)], coef - params.coef
        ahead = locations(data, params.with_coef(lead))
        of_class = own[0] * len(params.alpha) + own[1]
        return cls(
            points.residual - ahead.take(of_class * len(data.y) + at),
            Ties.of(params).design(columns, *own, at),
            points.weight * weight[shard.units][unit_of(shard.chains)][at],
            of_class * len(data.qtl) + data.response[at],
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls._make(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))

    def merged_beyond(self, band: float) -> "Rows":
        """Make one row of each cell's residuals above `band`, and one of those below its negative.

        The check loss is linear on either side, so it stays the same until a row crosses zero.
        """
        is_far = (np.abs(self.residual) > band) & (self.mass > 0)
        if not is_far.any():
            return self
        group, mass = 2 * self.cell + (self.residual > 0), self.mass * is_far
        used = np.flatnonzero(total := np.bincount(group, mass))
        sums = [np.bincount(group, mass * each)[used] for each in (self.residual, *self.design)]
        means = sums / total[used]
        near = Rows._make(each[..., ~is_far] for each in self)
        return Rows.joined([near, Rows(means[0], means[1:], total[used], used // 2)])
