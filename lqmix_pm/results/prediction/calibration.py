"""Maps that make the scores in each cell standard normal, and the test of whether one is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.table import Mask

from .cells import Cells, Places
from .scores import FARTHEST, Sample
from .shares import p_of_equal_means, p_of_zero_mean

TARGETS = np.linspace(-3.5, 3.5, 29)

_LEAST_BLOCKS = 10  # in a cell that is to speak for itself
_LEAST_IN_TAIL = 2  # to read a quantile at all
_LEAST_TO_TEST = 20  # in a tail, for its count to be about normal
_APART = 100.0  # more than any two scores are


class Map(NamedTuple):
    """For each row, an increasing function from the model's scores to calibrated ones."""

    knots: Floats  # (position, knot) the model's scores
    targets: Floats  # (knot,) what they become
    which: Ints  # (row,) its position

    def __call__(self, scores: Floats) -> Floats:
        """Run straight between the knots, and with a slope of one beyond them."""
        inside = scores.clip(self.knots[self.which, 0], self.knots[self.which, -1])
        # Laid end to end, the functions of all positions take one interpolation.
        offset = _APART * np.arange(len(self.knots))
        knots, targets = self.knots + offset[:, None], np.tile(self.targets, len(offset))
        mapped = np.interp(inside + offset[self.which], knots.ravel(), targets)
        return (mapped + scores - inside).clip(-FARTHEST, FARTHEST)


@dataclass(frozen=True)
class Calibration:
    """The scores of a sample, in some cells. A cell of too few blocks takes the law of all."""

    sample: Sample
    cells: Cells

    @cached_property
    def members(self) -> dict[int, Ints]:
        """Return the observations of each cell that has blocks enough."""
        order = np.argsort(self.cells.cell, kind="stable")
        cells, first = np.unique(self.cells.cell[order], return_index=True)
        return {
            int(cell): own
            for cell, own in zip(cells, np.split(order, first[1:]), strict=True)
            if len(np.unique(self.sample.block[own])) >= _LEAST_BLOCKS
        }

    @cached_property
    def places(self) -> Places:
        return self.cells.places(self.sample.rows)

    @cached_property
    def targets(self) -> Floats:
        return np.union1d(TARGETS, ndtri(self.sample.qtl))

    def knots(self, scores: Floats, weight: Floats, is_normal: bool) -> Floats:
        """Return (cell, target): the scores' quantiles where a standard normal law has `targets`,
        or those of a normal law with their mean and spread."""
        quantiles = _normal_quantiles if is_normal else score_quantiles
        knots = np.tile(quantiles(scores, weight, self.targets), (prod(self.cells.shape), 1))
        for cell, own in self.members.items():
            knots[cell] = quantiles(scores[own], weight[own], self.targets)
        return knots

    def map(self, knots: Floats, places: Places) -> Map:
        # Beyond the outer centres the knots can fall out of order.
        return Map(np.sort(self.cells.interpolated(knots, places)), self.targets, places.which)

    def p_value(self, scores: Floats) -> float:
        """Test that the cells' scores are alike in level, in spread and in their share below the
        quantile; or, without columns, that all are standard normal in those."""
        if len(self.members) < (2 if self.cells.axes else 1):
            return 1.0
        q, counts = self.sample.qtl, list(map(len, self.members.values()))
        at, cell = (
            np.concatenate(list(self.members.values())),
            np.arange(len(counts)).repeat(counts),
        )
        weight, block, place = self.sample.weight[at], self.sample.block[at], ndtr(scores[at])
        features = [place - 0.5, np.abs(place - 0.5) - 0.25]
        if min(counts) * min(q, 1 - q) >= _LEAST_TO_TEST:
            features.append((place <= q) - q)
        if self.cells.axes:
            found = [p_of_equal_means(each, cell, weight, block) for each in features]
        else:
            found = [p_of_zero_mean(each, weight, block) for each in features]
        return len(found) * min(found)

    def gap(self, scores: Floats) -> float:
        """Return the most by which the quartiles or the quantile differ between cells, or without
        columns from a normal law's, in standard deviations."""
        targets, weight = ndtri([0.25, 0.5, 0.75, self.sample.qtl]), self.sample.weight
        found = [
            score_quantiles(scores[own], weight[own], targets) for own in self.members.values()
        ]
        return float(np.ptp(found if self.cells.axes else [*found, targets], axis=0).max())

    def shares_unread(self, unread: Mask, places: Places) -> Floats:
        """Return, for each row, the share of its cells in which the quantile is among the `unread`
        scores. Those are (2, observation): the ones that are only known to be low, and high."""
        tails, weight = np.array([self.sample.qtl, 1 - self.sample.qtl]), self.sample.weight
        return self._by_row(
            lambda own: (np.average(unread[:, own], 1, weight[own]) > tails).any(), places
        )

    def shares_too_thin(self, places: Places) -> Floats:
        """Return the same of the cells with too few responses beyond the quantile."""
        tail = min(self.sample.qtl, 1 - self.sample.qtl)
        return self._by_row(lambda own: len(own) * tail < _LEAST_IN_TAIL, places)

    def _by_row(self, holds: Callable[[Ints], bool | np.bool_], places: Places) -> Floats:
        by_cell = np.full(prod(self.cells.shape), float(holds(np.arange(len(self.sample.at)))))
        for cell, own in self.members.items():
            by_cell[cell] = holds(own)
        return self.cells.interpolated(by_cell[:, None], places)[places.which, 0]


def _normal_quantiles(scores: Floats, weight: Floats, targets: Floats) -> Floats:
    mean = np.average(scores, weights=weight)
    return mean + targets * np.sqrt(np.average((scores - mean) ** 2, weights=weight))


def score_quantiles(scores: Floats, weight: Floats, targets: Floats) -> Floats:
    """Return weighted quantiles. Beyond the extreme scores, the model's tails go on."""
    order = np.argsort(scores)
    scores, weight = scores[order], weight[order]
    seen = ndtri((np.cumsum(weight) - weight / 2) / weight.sum())
    return targets + np.interp(targets, seen, scores - seen)
