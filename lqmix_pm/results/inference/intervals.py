"""Standard errors and intervals of any quantity, from its replicates or posterior draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice, check_quantile
from lqmix_pm.results.estimate import Estimate

from .student import Student

_NEAR = 2  # standard errors from an end of the range, within which no normal law can hold


class Range(NamedTuple):
    """The values that quantities can take."""

    low: Floats | float = -np.inf
    high: Floats | float = np.inf


ANY, SHARE = Range(), Range(0, 1)


@dataclass(frozen=True)
class Quantities:
    """Estimates, with all that their intervals need."""

    estimate: Floats
    draws: Floats | None  # with a leading axis along the draws
    student: Student | None
    range: Range
    method: str  # of the intervals, unless another is asked for

    @classmethod
    def of(
        cls, result: Estimate, estimate: Floats, draws: Floats | None, range: Range = ANY
    ) -> "Quantities":
        student = None if draws is None else Student.of(result, draws)
        return cls(estimate, draws, student, range, result.method)

    def critical(self, z: Floats | float) -> Floats:
        """Return the multiples of `se` that stand for `z` of a normal law."""
        assert self.student is not None
        return self.student.critical(z)

    def interval(self, level: float, method: str | None = None) -> Floats:
        """Return (lower, upper) on a new first axis."""
        assert self.draws is not None
        method, tail = method or self.method, (1 - check_quantile(level, "level")) / 2
        check_choice("method", method, ("normal", "percentile"))
        z = -ndtri(tail)
        critical = self.critical(z)
        percentiles = percentile_interval(self.draws, tail, critical / z, self.range)
        if method == "percentile":
            return percentiles
        estimate, se = self.estimate, standard_error(self.estimate, self.draws)
        is_near = np.minimum(estimate - self.range.low, self.range.high - estimate) <= _NEAR * se
        # An estimate on the boundary can lie beyond all its replicates.
        at_boundary = np.minimum(percentiles[0], estimate), np.maximum(percentiles[1], estimate)
        return np.where(is_near, at_boundary, normal_interval(estimate, critical * se, self.range))

    def table(self, index: pd.Index, level: float, method: str | None = None) -> pd.DataFrame:
        """Return `estimate` and, given draws, `se`, `lower` and `upper`."""
        table = pd.DataFrame({"estimate": self.estimate}, index)
        if self.draws is not None:
            table["se"] = standard_error(self.estimate, self.draws)
            table["lower"], table["upper"] = self.interval(level, method)
        return table


def standard_error(estimate: Floats, draws: Floats) -> Floats:
    """Return the root mean square distance of the replicates from the estimate."""
    return np.sqrt(np.mean((draws - estimate) ** 2, axis=0))


def normal_interval(estimate: Floats, margin: Floats, range: Range) -> Floats:
    """Return estimate ± margin, taken by the delta method on a scale that has no ends.

    That scale is log(x - low) - log(high - x): the logit of a share, the log of a spread and
    Fisher's z of a correlation.
    """
    step = np.stack([-margin, margin])
    with np.errstate(all="ignore"):  # at an end of the range, and where there is no end
        below, above = np.divide(1, estimate - range.low), np.divide(1, range.high - estimate)
        odds = np.exp(step * (below + above))
        return estimate + np.where(below + above > 0, (odds - 1) / (below + odds * above), step)


def percentile_interval(draws: Floats, tail: float, widening: Floats, range: Range) -> Floats:
    """Return the draws' quantiles, moved `widening` times as far from their median.

    Towards an end of the range, that is done on the log of the distance to the end.
    """
    # These plotting positions make the interval cover at its rate for any number of draws.
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0, method="weibull")

    def widened(bound: Floats, end: Floats | float) -> Floats:
        with np.errstate(all="ignore"):
            remaining = np.nan_to_num((end - bound) / (end - median)).clip(0, 1)
            bounded = end - (end - median) * remaining**widening
        unbounded = bound + (widening - 1) * (bound - median)
        return np.where(np.isinf(end) | (widening == 1), unbounded, bounded)

    return np.stack([widened(lower, range.low), widened(upper, range.high)])
