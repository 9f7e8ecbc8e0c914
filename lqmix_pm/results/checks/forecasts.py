"""Do responses fall below their one-step forecasts as often as they should?

Shares below the fitted values would show nothing, since the regression makes those right.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.terms import Term
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.results.prediction.censoring import share_below
from lqmix_pm.results.prediction.rows import observed_forecasts
from lqmix_pm.results.record import FitRecord

from .changes import Changes
from .verdict import LEVEL, Rows, Verdict, by_response, worst


class _Test(NamedTuple):
    where: str
    q: float
    excess: float
    p: float
    remedies: Iterator[str]


def calibration(record: FitRecord) -> Verdict:
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    forecasts = observed_forecasts(panel, params, record.estimate.persistent)
    below, tests = share_below(panel, params, forecasts), []
    # Normal effects would blur the classes to look within.
    expected = (
        np.ones((1, 1, len(below))) if panel.coding.effects else Mixture(panel, params).forecast()
    )
    for rows, q in zip(by_response(panel), panel.data.qtl, strict=True):
        miss = below[rows.at] - q
        changes = Changes(panel, params.law, rows.response)
        for where, member, term in _groups(rows, expected[:, :, rows.at]):
            weight = rows.weight * member
            if weight.sum() ** 2 * min(q, 1 - q) > 10 * (weight @ weight):
                excess, p = _test(miss, weight, rows, q)
                tests.append(
                    _Test(where + rows.suffix, q, excess, p, _remedies(changes, rows, term))
                )
    harm = "Forecasts and centiles are off there, and an effect is an average over such misses."
    verdicts = [
        Verdict.of(
            p * len(tests) < LEVEL and abs(excess) > 0.1 * np.sqrt(q * (1 - q)),
            excess,
            f"{q + excess:.1%} of the responses lie below their {q:g}-quantile forecast {where}.",
            harm,
            remedies,
        )
        for where, q, excess, p, remedies in tests
    ]
    return worst(verdicts, "there are too few observations for this quantile")


def _remedies(changes: Changes, rows: Rows, term: Term | None) -> Iterator[str]:
    yield from (changes.flexible(), changes.whole_sigma(), changes.usual_kernels())
    if term is not None:
        yield changes.curve(term)
        # A unit's history makes up for a wrong level, but not for a wrong trend.
        yield changes.own_trend(rows, term)
    yield from (changes.own_level(), changes.logarithm(), changes.components())


def _groups(rows: Rows, expected: Floats) -> Iterator[tuple[str, Floats, Term | None]]:
    """Yield each row's share in groups that are known before its response is, and the term
    that a group lies along."""
    yield "overall", np.ones(len(rows.at)), None
    for name, values in rows.columns.items():
        low, high = np.quantile(values, [0.2, 0.8])
        for where, member in (
            ("low", (values <= low) & (values < values.max())),
            ("middling", (low < values) & (values < high)),
            ("high", (values >= high) & (values > values.min())),
        ):
            yield f"where {name} is {where}", member.astype(np.float64), rows.terms[name]
    for word, shares in (("component", expected.sum(axis=1)), ("state", expected.sum(axis=0))):
        if len(shares) > 1:
            for number, share in enumerate(shares, 1):
                yield f"in {word} {number}", share, None


def _test(miss: Floats, weight: Floats, rows: Rows, q: float) -> tuple[float, float]:
    """Return the mean miss and its p-value. Clustering may only widen its variance."""
    excess = weight @ miss / weight.sum()
    sums = np.bincount(rows.cluster, weight * (miss - excess))
    variance = max(sums @ sums, q * (1 - q) * (weight @ weight))
    free = max(np.count_nonzero(sums) - 1, 1)
    return float(excess), float(2 * stdtr(free, -abs(excess) * weight.sum() / np.sqrt(variance)))
