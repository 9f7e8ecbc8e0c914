"""Which coefficients move together from the means to a quantile. Only intercepts move alone."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.params import Params

from .objective import law_of


class Ties(NamedTuple):
    leader: Ints  # (coefficient,) the one that it moves with
    place: Ints  # (coefficient,) its leader's number among the leaders
    column: Ints  # (leader,) of the design
    component: Ints  # (leader,) the only one that it moves, or -1
    state: Ints

    @classmethod
    def of(cls, params: Params) -> "Ties":
        leader, first = np.arange(len(params.coef)), len(params.beta)
        owners, offset = [np.c_[:first, np.full((first, 2), -1)]], first
        for axis, columns in enumerate(law_of(params).random):
            shape = params.parts[1 + axis].shape
            table = leader[first : first + shape[0] * shape[1]].reshape(shape)
            slopes = np.array([column.label != "Intercept" for column in columns], bool)
            table[:, slopes], own = table[0, slopes], np.full((*shape, 3), -1)
            own[..., 0], own[:, ~slopes, 1 + axis] = offset + np.arange(shape[1]), np.c_[: shape[0]]
            owners.append(own.reshape(-1, 3))
            first, offset = first + table.size, offset + shape[1]
        free, place = np.unique(leader, return_inverse=True)
        return cls(leader, place, *np.vstack(owners)[free].T)

    def design(self, columns: Floats, component: Ints, state: Ints, at: Ints) -> Floats:
        """Return (leader, row) for rows of these classes and observations of `columns`."""
        design = columns[self.column].take(at, axis=1)
        for j in np.flatnonzero(np.maximum(self.component, self.state) >= 0):
            design[j] *= (component == self.component[j]) | (state == self.state[j])
        return design
