"""Correct the model's distribution where complete data contradict it.

A row's distribution function F becomes G(F), where G is the data's own distribution of F(y) among
rows with like covariates. The whole law is corrected, and not one level of it, since the
population's quantile cuts each row's law at a different level.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle, product

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import Mask
from lqmix_pm.model.params import Params

from .calibration import Calibration, Map
from .cells import Cells, Places
from .scores import FARTHEST, Sample

_LEVEL = 0.01
_MATTERS = 0.1  # standard deviations of the response, given its covariates
_ROWS_IN_CELL, _ROWS_IN_TAIL = 30, 5
_MOST_STEPS = 4
# Going round again settles steps whose columns go together, and responses within their intervals.
_ROUNDS = 3
# The data do not say where in its interval a response lies, and the model's guess is contradicted.
# So intervals first get some rounds that mend only the mean and the spread.
_NORMAL_ROUNDS = 3

Names = tuple[Hashable, ...]


@dataclass(frozen=True)
class Correction:
    """Calibrations of one response's scores, to be made in turn. There are none if all is well."""

    sample: Sample
    steps: list[Calibration]
    unread: Mask  # (2, observation) the scores that are only known to be low, and high

    @classmethod
    def of(
        cls, sample: Sample, params: Params, own: Sequence[Names], others: Sequence[Names]
    ) -> "Correction":
        """Take the most contradicted crossing of columns, correct along it, and look again.

        The `others` compete with the reader's `own`, so that a covariate is not blamed for one
        that goes with it. They share one test's chance of a false alarm.
        """
        most = len(sample.at) * min(
            1 / _ROWS_IN_CELL, min(sample.qtl, 1 - sample.qtl) / _ROWS_IN_TAIL
        )
        levels = {names: _LEVEL / len(others) for names in others} | dict.fromkeys(own, _LEVEL)
        candidates = {
            names: Calibration(sample, Cells.of(sample.rows, names, most))
            for names in sorted(levels, key=len)
            if all(map(sample.varies, names))
        }
        ends = sample.ends(params)
        found = cls(sample, [], np.array([ends[0] <= -FARTHEST, ends[-1] >= FARTHEST]))
        while len(found.steps) < _MOST_STEPS:
            scores = sample.scores(found._calibrated(ends, sample.weight)[0])
            p = {names: each.p_value(scores) for names, each in candidates.items()}
            failing = [n for n in p if p[n] < levels[n] and candidates[n].gap(scores) > _MATTERS]
            if not failing:
                break
            found.steps.append(candidates.pop(min(failing, key=p.__getitem__)))
        return found

    @property
    def names(self) -> list[Hashable]:
        return list(dict.fromkeys(name for step in self.steps for name in step.cells.axes))

    def knots(self, params: Params, cluster_weight: Floats) -> list[Floats]:
        """Return the knots of each step in each round."""
        if not self.steps:
            return []
        weight = self.sample.weight * cluster_weight[self.sample.cluster]
        return self._calibrated(self.sample.ends(params), weight)[1]

    def maps(self, knots: list[Floats], places: list[Places]) -> list[Map]:
        """Return the maps to apply in turn, for rows with these `places` in each step."""
        rounds = zip(cycle(self.steps), knots, cycle(places))
        return [step.map(each, where) for step, each, where in rounds]

    def _calibrated(self, ends: Floats, weight: Floats) -> tuple[Floats, list[Floats]]:
        knots, has_intervals = [], len(ends) > 1
        rounds = [True] * _NORMAL_ROUNDS * has_intervals + [False] * _ROUNDS
        for is_normal, step in product(rounds, self.steps):
            knots.append(step.knots(self.sample.scores(ends), weight, is_normal))
            ends = step.map(knots[-1], step.places)(ends)
            if has_intervals:  # an open end stays open
                ends = np.where(self.unread, [[-FARTHEST], [FARTHEST]], ends)
        return ends, knots
