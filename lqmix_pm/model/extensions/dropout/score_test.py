"""Does leaving depend on a unit's classes or effects, given what was seen of it?"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, expit

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.model.arrays import Arrays, unit_of
from lqmix_pm.model.extensions.extension import NO_TEST, ScoreTest
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.forecasts import stages

# The mean and the variance of the count of leavers, given the linear predictor.
Moments = Callable[[Floats], tuple[Floats, Floats]]


def leaving_test(panel: Panel, params: Params, given: Floats) -> ScoreTest:
    """Return the score test at `params`, a fit that ignores drop-out.

    It fits leaving on the (term, observation) columns that are `given`, and asks whether the
    classes' probabilities so far, or the effects' means, would add to that.
    """
    assert panel.extras.dropped_out is not None
    at = np.flatnonzero(panel.extras.dropped_out)

    def chance(odds: Floats) -> tuple[Floats, Floats]:
        return (mean := expit(odds)), mean * (1 - mean)

    return _score_test(panel, params, at, given[:, at], panel.extras.dropped_out[at] > 0, chance)


def hazard_test(panel: Panel, params: Params, exposure: Floats, events: Floats) -> ScoreTest:
    """Do the same for the hazard of all causes together. Both arrays are (piece, observation)."""
    assert panel.extras.hazard is not None
    piece, at = np.nonzero(exposure + events)
    time, given = (
        exposure[piece, at],
        np.vstack([panel.extras.hazard[:, at], np.eye(len(exposure))[:, piece]]),
    )

    def expected(log_hazard: Floats) -> tuple[Floats, Floats]:
        return (mean := time * np.exp(log_hazard)), mean

    return _score_test(panel, params, at, given, events[piece, at], expected)


def _score_test(
    panel: Panel, params: Params, at: Ints, given: Floats, leaves: np.ndarray, moments: Moments
) -> ScoreTest:
    weight, cluster, _ = panel.sampling.take(panel.unit[at])
    design = _basis(given.T)
    chance, bend = _fitted(design, leaves, weight, moments)
    latent = _filtered_means(panel, params, np.isin(np.arange(len(panel.row)), at))[:, at].T
    root = np.sqrt(bend := weight * bend)[:, None]
    rest = latent - design @ np.linalg.lstsq(design * root, latent * root, rcond=None)[0]
    rest = _basis(rest[:, rest.std(axis=0) > 1e-6 * np.abs(latent).max(axis=0, initial=0)])
    if not rest.size:
        return NO_TEST
    scores = rest * (weight * (leaves - chance))[:, None]
    variance = rest.T @ (rest * (weight * bend)[:, None])
    if panel.spec.cluster is not None:
        sums = np.array([np.bincount(cluster, each) for each in scores.T])
        variance = sums @ sums.T
    total = scores.sum(axis=0)
    statistic = float(total @ np.linalg.pinv(variance) @ total)
    return ScoreTest(statistic, len(total), float(chdtrc(len(total), statistic)))


def _filtered_means(arrays: Arrays, params: Params, wanted: Mask) -> Floats:
    """Return what the responses so far say of the later components and states, and the effects."""
    count = len(params.zeta) + len(params.alpha) - 2
    means = np.zeros((count + getattr(params.law.unit_effects, "count", 0), len(wanted)))
    for mixture, own, at in stages(arrays, params, wanted, inclusive=True):
        weight = mixture.filtered(latest_outcomes=False)[..., own]
        parts = [mixture.over_nodes(weight).sum(axis=1)[1:], weight.sum(axis=0)[1:]]
        if mixture.nodes is not None:
            effects = mixture.nodes.effects()[..., unit_of(mixture.chains)[own]]
            parts.append(np.einsum("kgi,gsi->ki", effects, weight))
        means[:, at] = np.concatenate(parts)
    return means


def _basis(columns: Floats) -> Floats:
    """Return orthogonal columns of mean square 1 with the same span."""
    norms = np.linalg.norm(columns, axis=0)
    left, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, sizes > 1e-9] * np.sqrt(len(columns))


def _fitted(
    design: Floats, outcome: np.ndarray, weight: Floats, moments: Moments
) -> tuple[Floats, Floats]:
    """Return the fitted moments. A faint ridge keeps them finite under separation."""
    coef, ridge = np.zeros(design.shape[1]), 1e-3
    for _ in range(50):
        chance, bend = moments(design @ coef)
        curvature = design.T @ (design * (weight * bend)[:, None])
        slope = design.T @ (weight * (outcome - chance)) - ridge * coef
        step = np.linalg.solve(curvature + ridge * np.eye(len(coef)), slope)
        coef += step / max(np.linalg.norm(step), 1.0)
        if step @ slope < 1e-9:
            break
    return moments(design @ coef)
