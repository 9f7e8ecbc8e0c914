"""Checks that compare two estimates of the same effects."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.coding import Column
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.estimation.diagnostics.suitability import most_visits
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.standard.problem import standardise
from lqmix_pm.model.layout import Values
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import filled
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.replicates import Request, aligned, with_replicates
from lqmix_pm.results.prepared import Prepared, read_with_rounding
from lqmix_pm.results.record import FitRecord

from .changes import Changes
from .verdict import LEVEL, Verdict, by_response

_REPLICATES, _FEWEST = 30, 10
_STEP = 0.25  # in normal scores
_EFFECTS_GAP, _LAW_GAP = 0.05, 0.1  # the effects themselves do not rest on the law
_EFFECTS_LEVEL = 0.05  # the other rows' 1 % would miss too many biased fits
_MOST_ROWS = 20_000  # enough for a projection


def effects(record: FitRecord, workers: Workers) -> Verdict:
    """Does an ALD fit differ from the default, flexible one?"""
    panel = record.estimate.rows("be checked")
    if not record.layout.law.is_working or panel.spec.kind == "HOM":
        return Verdict.not_applying("it compares an ALD mixture with flexible errors")
    if record.log_prior is not None:
        return Verdict.not_applying("priors would make a difference of their own")
    if most_visits(panel) < 2 or not _slopes(panel):
        return Verdict.not_applying("it needs covariates and repeated observations")
    kind = "mixture" if any(panel.spec.random_tc) else "discrete"
    default = replace(panel.spec, errors="flexible", effects=kind)
    prepared = Prepared.on(read_with_rounding(default, panel.table))
    control = replace(record.control, n_starts=None, max_iter=max(record.control.max_iter, 1000))
    other = prepared.best_record(control, workers)

    def is_clear() -> Mask:
        pair = [_with_some_replicates(each, workers) for each in (record, other)]
        if len(set(pair[0].replicates.numbers) & set(pair[1].replicates.numbers)) < _FEWEST:
            return np.ones(len(gap), bool)  # the gap's size must then speak for itself
        ours, theirs = (_averages(each.estimate, each.estimate.draws) for each in aligned(pair))
        noise, error = (np.std(each, axis=0, ddof=1) for each in (ours - theirs, ours))
        critical = stdtrit(len(ours) - 1, 1 - _EFFECTS_LEVEL / 2 / len(gap))
        return np.abs(gap) > np.maximum(critical * noise, error)

    estimates = [_averages(each.estimate, each.values) for each in (record, other)]
    gap = estimates[0] - estimates[1]
    sides = dict(zip(("under the ALD", "under flexible errors"), estimates, strict=True))
    failed, figure, finding, _ = _compared(other.estimate, sides, _EFFECTS_GAP, is_clear)
    harm = "The ALD's effects are biased where its shape is not the errors'."
    return Verdict.of(failed, figure, finding, harm, ['errors="flexible"'])


def law(record: FitRecord) -> Verdict:
    """Do stage 2's effects differ from those that stage 1's law implies?"""
    result, panel = record.estimate, record.estimate.rows("be checked")
    if record.layout.law.is_working or not _slopes(panel):
        return Verdict.not_applying("it needs flexible errors and covariates")
    if record.log_prior is not None:
        return Verdict.not_applying("with priors, the effects are those that the law implies")
    params, weight = result.params, result.class_weights()
    at, solve = _projection(panel, weight)
    pool, plain = np.full(len(panel.row), -1), params.law.independent()
    pool[at], qtl = np.arange(len(at)), panel.data.qtl[panel.data.response[at]]
    errors = plain.quantiles(panel, Params(plain, params.parts), 0 * weight, weight, pool, qtl)
    sides = {
        "in stage 2": _averages(result, result.values, params.effects),
        "by stage 1's law": _averages(result, result.values, params.core) + solve @ errors,
    }

    def is_clear() -> Mask:
        """Stage 2 leaves the law's quantile where the share below it moves along a column."""
        excess = _excess_below(filled(panel, params, record.control.rng(10)), params)[at]
        cluster = panel.sampling.cluster[panel.unit[at]]
        scores = np.array([np.bincount(cluster, row * excess) for row in solve])
        critical = stdtrit(max(len(np.unique(cluster)) - 1, 1), 1 - LEVEL / 2 / len(solve))
        return np.abs(scores.sum(axis=1)) > critical * np.linalg.norm(scores, axis=1)

    failed, figure, finding, column = _compared(result, sides, _LAW_GAP, is_clear)
    harm = "The effects are stage 2's, and forgive much of this; forecasts and simulations do not."
    changes = Changes(panel, params.law, column.response)
    term = by_response(panel)[column.response].terms[column.label]
    remedies = [changes.whole_sigma(), changes.usual_kernels(), changes.own_level()]
    remedies += [changes.logarithm(), changes.curve(term)]
    return Verdict.of(failed, figure, finding, harm, remedies)


def _excess_below(panel: Panel, params: Params) -> Floats:
    """Return each error's chance of lying below its law's quantile, less the level."""
    mixture, qtl = Mixture.of(panel, params), panel.data.qtl[panel.data.response]
    score = ndtri(params.law.below(panel, params, mixture.locations(), None))
    # A smooth step, since nodes are few. Its mean is the level if the scores are normal.
    below = ndtr((ndtri(qtl) * np.hypot(1, _STEP) - score) / _STEP)
    return np.sum(mixture.e_step(by_pair=True).smoothed * below, axis=(0, 1)) - qtl


def _compared(
    result: Estimate, sides: dict[str, Floats], least_gap: float, is_clear: Callable[[], Mask]
) -> tuple[bool, float, str, Column]:
    """Say whether some slope differs both clearly and by enough to matter. Return its gap, in the
    errors' sd for each sd of its column, with a finding and that column."""
    panel, (first, second) = result.rows("be checked"), sides.values()
    columns = [panel.coding.columns[j] for j in _slopes(panel)]
    scale, response = result.params.law.scale(result.params), panel.data.response
    sizes = [
        np.std(panel.data.design[j, response == column.response]) / scale[column.response]
        for j, column in zip(_slopes(panel), columns, strict=True)
    ]
    gaps = (first - second) * sizes * [c not in panel.coding.background for c in columns]
    fails = np.abs(gaps) > least_gap
    if fails.any():  # else the test, which may be slow, is not needed
        fails &= is_clear()
    place = int(np.argmax(np.abs(gaps) * (fails | ~fails.any())))
    name = columns[place].label
    if len(panel.data.qtl) > 1:
        name += f" on {panel.coding.responses[columns[place].response]}"
    values = ", and ".join(f"{each[place]:.3g} {side}" for side, each in sides.items())
    finding = f"The effect of {name} is {values}."
    return bool(fails.any()), float(gaps[place]), finding, columns[place]


def _with_some_replicates(record: FitRecord, workers: Workers) -> FitRecord:
    if len(record.replicates.numbers) + len(record.replicates.failures) >= _REPLICATES:
        return record
    problem = standardise(record.estimate.rows("be checked"), record.layout.law.extensions)
    return with_replicates(record, problem, Request(_REPLICATES, None), workers)


def _slopes(panel: Panel) -> list[int]:
    """Return the first place among the design's columns of each term but the intercepts."""
    return sorted(j for column, j in panel.coding.place_of.items() if column.label != "Intercept")


def _averages(result: Estimate, values: Values, params: Params | None = None) -> Floats:
    """Return each of `_slopes`: as it is if fixed, and else averaged over the classes."""
    averages, columns = result.averages, result.coding.columns
    place = {column: k for k, column in enumerate(averages.columns)}
    places = [place[columns[j]] for j in _slopes(result.rows("be checked"))]
    return averages.of(values, params)[..., places]


def _projection(panel: Panel, weight: Floats) -> tuple[Ints, Floats]:
    """Return some observations, and the matrix that turns a value at each into slopes: by least
    squares within classes."""
    step = max(len(panel.row) // _MOST_ROWS, 1)
    at, data = np.arange(0, len(panel.row), step), panel.data
    owners = data.response[at] == np.arange(len(data.qtl))[:, None, None]
    levels = (owners * np.concatenate(weight)[:, at]).reshape(-1, len(at))
    slopes = data.design[np.ix_(_slopes(panel), at)]
    design = np.vstack([slopes, levels]) * (root := np.sqrt(panel.sampling.weight[panel.unit[at]]))
    norms = np.maximum(np.linalg.norm(design, axis=1), 1e-300)[:, None]
    return at, (np.linalg.pinv(design / norms, 1e-9).T / norms * root)[: len(slopes)]
