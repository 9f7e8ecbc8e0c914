"""Do responses fall below their one-step forecasts as often as they should?

Shares below the fitted values would show nothing, since the regression makes those right.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from lqmix_pm.data.arrays import Floats
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.results.prediction.censoring import share_below
from lqmix_pm.results.prediction.rows import observed_forecasts
from lqmix_pm.results.record import FitRecord

from .verdict import LEVEL, USE_FLEXIBLE, Rows, Verdict, by_response, worst


def calibration(record: FitRecord) -> Verdict:
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    forecasts = observed_forecasts(panel, params, record.estimate.forecast_params)
    below, tests = share_below(panel, params, forecasts), []
    # Normal effects would blur the classes to look within.
    expected = (
        np.ones((1, 1, len(below))) if panel.coding.effects else Mixture(panel, params).forecast()
    )
    for rows, q in zip(by_response(panel), panel.data.qtl, strict=True):
        miss = below[rows.at] - q
        for where, member in _groups(rows, expected[:, :, rows.at]):
            weight = rows.weight * member
            if weight.sum() ** 2 * min(q, 1 - q) > 10 * (weight @ weight):
                tests.append((where + rows.suffix, q, *_test(miss, weight, rows, q)))
    advice = "Try more components or states, or a curve or an interaction in that covariate."
    if params.law.is_working and panel.spec.kind != "HOM":
        advice = f"{USE_FLEXIBLE} The ALD's forecasts are right only if its shape is."
    verdicts = [
        Verdict.of(
            p * len(tests) < LEVEL and abs(excess) > 0.1 * np.sqrt(q * (1 - q)),
            excess,
            f"{q + excess:.1%} of the responses lie below their {q:g}-quantile forecast {where}.",
            advice,
        )
        for where, q, excess, p in tests
    ]
    return worst(verdicts, "there are too few observations for this quantile")


def _groups(rows: Rows, expected: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield each row's share in groups that are known before its response is."""
    yield "overall", np.ones(len(rows.at))
    for name, values in rows.columns.items():
        low, high = np.quantile(values, [0.2, 0.8])
        for where, member in (
            ("low", (values <= low) & (values < values.max())),
            ("middling", (low < values) & (values < high)),
            ("high", (values >= high) & (values > values.min())),
        ):
            yield f"where {name} is {where}", member.astype(np.float64)
    for word, shares in (("component", expected.sum(axis=1)), ("state", expected.sum(axis=0))):
        if len(shares) > 1:
            yield from ((f"in {word} {number}", share) for number, share in enumerate(shares, 1))


def _test(miss: Floats, weight: Floats, rows: Rows, q: float) -> tuple[float, float]:
    """Return the mean miss and its p-value. Clustering may only widen its variance."""
    excess = weight @ miss / weight.sum()
    sums = np.bincount(rows.cluster, weight * (miss - excess))
    variance = max(sums @ sums, q * (1 - q) * (weight @ weight))
    free = max(np.count_nonzero(sums) - 1, 1)
    return float(excess), float(2 * stdtr(free, -abs(excess) * weight.sum() / np.sqrt(variance)))
