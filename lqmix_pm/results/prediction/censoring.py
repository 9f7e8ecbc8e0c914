"""What readers must allow for when responses are censored or rounded."""

from collections.abc import Iterator

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask, show
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.spreading import Points, spread_points

_MOST_BEYOND = 0.2
_POINTS = 40


def limit_notes(panel: Panel, params: Params) -> Iterator[str]:
    """Warn where the fitted quantile lies beyond a limit, so that no response shows it."""
    if panel.limits is None:
        return
    mixture, (lower, upper) = Mixture.of(panel, params), panel.limits
    mu = mixture.locations(params.effects)
    beyond = np.sum(mixture.e_step().smoothed * ((mu < lower) | (mu > upper)), axis=(0, 1))
    for k, name in enumerate(panel.coding.responses):
        mine = panel.data.response == k
        shares = {where: beyond[mine][rows].mean() for where, rows in _levels(panel, k)}
        where = (
            "the rows" if shares["the rows"] > _MOST_BEYOND else max(shares, key=shares.__getitem__)
        )
        if shares[where] > _MOST_BEYOND:
            yield (
                f"The {panel.data.qtl[k]:g}-quantile of {name!r} lies beyond a limit in "
                f"{shares[where]:.0%} of {where}. There the answer rests on the error law, and not "
                "on the data. Prefer a quantile that lies within the limits."
            )


def _levels(panel: Panel, k: int) -> Iterator[tuple[str, Mask]]:
    """Yield all of a response's rows, and those at each level of a factor or of a yes-or-no."""
    encoder, rows = panel.coding.covariates[k], panel.row[panel.data.response == k]
    yield "the rows", np.ones(len(rows), bool)
    factors = {
        name
        for text, node in encoder.factors.items()
        if text in encoder.levels
        for name in node.columns
    }
    for name in encoder.columns:
        codes, levels = panel.table[name].iloc[rows].factorize()
        if len(levels) == 2 or (name in factors and len(levels) <= len(rows) / 5):
            for code, level in enumerate(levels):
                yield f"the rows where {name} is {show(level)}", codes == code


def points_of(panel: Panel, params: Params) -> Points:
    """Return weighted values that stand for the responses, given all that is known of the unit."""
    mixture = Mixture.of(panel, params)
    return spread_points(mixture, mixture.e_step().smoothed, _POINTS)


def expected_responses(panel: Panel, params: Params) -> Floats:
    """Return each response, or for an interval its expected value within that."""
    if panel.extras.interval is None:
        return panel.data.y
    points = points_of(panel, params)
    return panel.data.y + np.bincount(points.at, points.weight * points.beyond)


def share_below(panel: Panel, params: Params, predicted: Floats) -> Floats:
    """Return 1 where a response is below its prediction, and a half where it is equal.

    For an interval, it is the chance that the response within it is below.
    """
    y, interval = panel.data.y, panel.extras.interval
    share = (y < predicted).astype(np.float64)
    for k in range(len(panel.data.qtl)):
        mine = panel.data.response == k
        close = 1e-9 * np.subtract(*np.quantile(y[mine], [0.99, 0.01]))
        share[mine & (np.abs(y - predicted) <= close)] = 0.5
    if interval is None:
        return share
    points = points_of(panel, params)
    below = points.weight * (points.beyond < (predicted - y)[points.at])
    return np.where(interval.any(axis=0), np.bincount(points.at, below), share)
