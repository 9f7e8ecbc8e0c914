"""Effects that stage 1's law implies: its classes' quantiles, projected on the model's columns.

Priors reach the effects this way. Stage 2 would hold the data fixed, and hide most of the spread.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.extras import Extras
from lqmix_pm.model.arrays import Arrays, Shard, unit_of
from lqmix_pm.model.likelihood import e_step
from lqmix_pm.model.params import Params
from lqmix_pm.model.term import LOCATION

from .objective import at_a_quantile, law_of
from .ties import Ties

_MOST_ROWS = 300  # quantiles are nearly linear in the columns, so more would add nothing
_RIDGE = 0.03


class Projection:
    def __init__(
        self, arrays: Arrays, unit_weight: Floats, near: Params, shares: Floats | None = None
    ) -> None:
        """Classes count by these (component, state) `shares`, or else by those at `near`."""
        data, self._ties = arrays.data, Ties.of(near)
        by_row = unit_weight[unit_of(arrays.chains)]
        if shares is None:
            by_node = e_step(arrays, near).smoothed @ by_row + 1e-6
            shares = by_node.reshape(len(near.zeta), -1, len(near.alpha)).sum(axis=1)
        self.shares = shares
        rows, weight = _representatives(np.vstack([data.design, data.response]), by_row)
        assert arrays.errors is not None
        own = data._replace(y=data.y[rows], response=data.response[rows])
        self._rows = Shard.whole(arrays)._replace(data=own, errors=arrays.errors.take(rows))

        component, state, at = np.indices((*shares.shape, len(rows))).reshape(3, -1)
        mass = shares[component, state] * weight[at]
        design = self._ties.design(data.design, component, state, rows[at]) * np.sqrt(mass)
        norms = np.linalg.norm(design, axis=1, keepdims=True).clip(min=1e-300)
        # Some columns of a smooth may have hardly any rows, and then stay at the mean's values.
        is_bend = np.isin(np.arange(len(design)), self._ties.place[law_of(near).smoothing.bends])
        held = np.hstack([design / norms, _RIDGE * np.eye(len(design))[:, is_bend]])
        self._solve = np.linalg.pinv(held, 1e-10)[: len(mass)].T / norms * np.sqrt(mass)
        owners = mass * (own.response[at] == np.arange(len(data.qtl))[:, None])
        self._average = owners / owners.sum(axis=1, keepdims=True)

    def __call__(self, params: Params, levels: Sequence[Floats]) -> list[Params]:
        """Return `params` with its effects at each of `levels`, which has one for each response."""
        params, qtl = params.core, np.array(levels)[:, self._rows.data.response]
        found = law_of(params).class_quantiles(self._rows, params, qtl)
        quantiles, losses = (each.reshape(len(qtl), -1) for each in found)
        coefs = params.coef + (quantiles @ self._solve.T)[:, self._ties.place]
        return [
            at_a_quantile(params, coef, loss)
            for coef, loss in zip(coefs, losses @ self._average.T, strict=True)
        ]

    def pull_back(self, params: Params, qtl: Floats, on_gaps: Floats) -> Floats:
        """Turn a gradient in the effects less the means into one in `params.free()`."""
        law, response = law_of(params).independent(), self._rows.data.response
        quantiles = law.class_quantiles(self._rows, params, qtl[None, response])[0][0]
        on_quantiles = np.bincount(self._ties.place, on_gaps) @ self._solve
        # The chance of falling below a quantile is fixed, so the quantile moves as far as the
        # location would have to, to change that chance as much as the shape does.
        below = self._rows._replace(
            extras=Extras(interval=np.full((2, len(response)), [[-np.inf], [0]]))
        )
        on_location = law.term(below, params, quantiles.copy()).pull_back(np.ones(quantiles.shape))
        weight = on_quantiles.reshape(quantiles.shape) / on_location[LOCATION]
        slopes = law.term(below, params, quantiles).pull_back(weight)
        parts = [slopes.get(block, np.zeros(part.size)) for block, part in params.core.items()]
        return np.concatenate(parts, axis=None)


def _representatives(design: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """Return some distinct rows that span the design, and the weight that each stands for."""
    _, rows, which = np.unique(design, axis=1, return_index=True, return_inverse=True)
    weight = np.bincount(which.ravel(), weight)
    if len(rows) <= _MOST_ROWS:
        return rows, weight
    steps = (np.arange(_MOST_ROWS) + 0.5) * weight.sum() / _MOST_ROWS
    share = (
        np.bincount(np.searchsorted(np.cumsum(weight), steps), minlength=len(rows)) * 2 * steps[0]
    )
    scaled = design[:, rows] / np.linalg.norm(design, axis=1, keepdims=True).clip(min=1e-300)
    spanning = qr(scaled, mode="r", pivoting=True)[1][: len(design)]
    share[spanning] = np.maximum(share[spanning], weight[spanning])
    return rows[share > 0], share[share > 0]
