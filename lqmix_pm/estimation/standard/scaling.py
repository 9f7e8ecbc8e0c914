"""Between parameters on the standard scale and on the user's."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.blocks import Block, Scale
from lqmix_pm.model.params import Params


@dataclass(frozen=True)
class Scaling:
    """The linear map from standard coefficients, one for each design column, to the user's."""

    matrix: Floats  # (column, column); fixed coefficients move the random ones, never the reverse
    offset: Floats  # (column,)
    spread: Floats  # (response,)
    mixes: dict[str, Floats]  # (term, term) for each other design, by the name of its axis
    log_jacobian: float  # the user's log-likelihood minus the standard one
    _maps: dict[tuple[int, int], tuple[Floats, Floats, Floats]] = field(
        default_factory=dict, init=False
    )

    def coef_map(self, like: Params) -> tuple[Floats, Floats, Floats]:
        """Return (A, b, the inverse of A): the user's `coef` is A @ the standard `coef` + b."""
        p, (G, kz), (m, kw) = like.beta.shape[-1], like.zeta.shape[-2:], like.alpha.shape[-2:]
        if (G, m) not in self._maps:
            tc, tv = [*range(p, p + kz)], [*range(p + kz, p + kz + kw)]
            column = np.array([*range(p), *tc * G, *tv * m])
            owner = np.arange(1 + G + m).repeat([p] + [kz] * G + [kw] * m)
            related = (owner[:, None] == owner) | (owner == 0)
            matrix = self.matrix[column[:, None], column] * related
            self._maps[G, m] = matrix, self.offset[column], np.linalg.inv(matrix)
        return self._maps[G, m]

    @cached_property
    def _unmixes(self) -> dict[str, Floats]:
        return {axis: np.linalg.inv(matrix) for axis, matrix in self.mixes.items()}

    def to_user(self, params: Params) -> Params:
        matrix, offset, _ = self.coef_map(params)
        scaled = _rescaled(params, self.spread, self.mixes)
        return scaled.moved(lambda each: each.coef @ matrix.T + offset)

    def to_standard(self, params: Params) -> Params:
        _, offset, inverse = self.coef_map(params)
        scaled = _rescaled(params, 1 / self.spread, self._unmixes)
        return scaled.moved(lambda each: (each.coef - offset) @ inverse.T)


def _rescaled(params: Params, spread: Floats, mixes: dict[str, Floats]) -> Params:
    def rescale(block: Block, part: Floats) -> Floats:
        if part.size and block.axes[-1] in mixes:
            part = np.ascontiguousarray(part @ mixes[block.axes[-1]].T)
        if block.scale is not Scale.RESPONSE:
            return part
        if block.axes[0] == "response":
            return part * spread.reshape(-1, *[1] * (len(block.axes) - 1))
        return part * spread[[column.response for column in params.law.columns[block.axes[-1]]]]

    return Params(params.law.rescaled(spread), params.map(rescale).parts)
