"""Checks that compare two estimates of the same effects, replicate by replicate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.diagnostics.suitability import most_visits
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.standard.problem import standardise
from lqmix_pm.model.layout import Values
from lqmix_pm.model.params import Params
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.replicates import Request, aligned, with_replicates
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.record import FitRecord

from .verdict import LEVEL, USE_FLEXIBLE, Verdict

_REPLICATES = 60
_EFFECTS_LEVEL = 0.05  # the other rows' 1 % would miss too many biased fits
_MOST_ROWS = 20_000  # enough for a projection


def effects(record: FitRecord, workers: Workers) -> Verdict:
    """Does an ALD fit differ from the flexible one?"""
    panel = record.estimate.rows("be checked")
    if not record.layout.law.is_working or panel.spec.kind == "HOM":
        return Verdict.not_applying("it compares an ALD mixture with flexible errors")
    if record.log_prior is not None:
        return Verdict.not_applying("priors would make a difference of their own")
    if most_visits(panel) < 2 or not _slopes(panel):
        return Verdict.not_applying("it needs covariates and repeated observations")
    coding = replace(panel.coding, spec=replace(panel.spec, errors="flexible"))
    prepared = Prepared.on(replace(panel, coding=coding))
    control = replace(record.control, n_starts=None, max_iter=max(record.control.max_iter, 1000))
    other = prepared.best_record(control, workers)
    pair = [_with_some_replicates(each, workers) for each in (record, other)]
    if len(set(pair[0].replicates.numbers) & set(pair[1].replicates.numbers)) < 10:
        return Verdict.not_applying("too few bootstrap replicates succeed")
    (ours, our_draws), (theirs, their_draws) = (
        (_averages(each.estimate, each.values), _averages(each.estimate, each.estimate.draws))
        for each in aligned(pair)
    )
    return _compared(
        panel,
        (ours, theirs),
        (our_draws, their_draws),
        _EFFECTS_LEVEL,
        "under the ALD, and {:.3g} under flexible errors",
        USE_FLEXIBLE,
    )


def law(record: FitRecord, workers: Workers) -> Verdict:
    """Do stage 2's effects differ from those that stage 1's law implies?"""
    panel = record.estimate.rows("be checked")
    if record.layout.law.is_working or not _slopes(panel):
        return Verdict.not_applying("it needs flexible errors and covariates")
    if record.log_prior is not None:
        return Verdict.not_applying("with priors, the effects are those that the law implies")
    result = _with_some_replicates(record, workers).estimate
    if not result.has_draws or len(draws := result.each_draw()[:_REPLICATES]) < 10:
        return Verdict.not_applying("too few bootstrap replicates succeed")
    weight = result.class_weights()
    implied_shift = _projection(panel, weight)

    def both(params: Params) -> Floats:
        values, stages = result.layout.values(params, panel), (params.effects, params.core)
        second, means = (_averages(result, values, each) for each in stages)
        return np.array([second, means + implied_shift(params)])

    advice = (
        "The effects are stage 2's, and forgive some of this; forecasts, contrasts and simulations "
        "do not. Add the term to sigma=, raise kernels=, or transform the response."
    )
    replicates = np.swapaxes([both(params) for params in draws], 0, 1)
    return _compared(
        panel,
        tuple(both(result.params)),
        tuple(replicates),
        LEVEL,
        "in stage 2, and {:.3g} by stage 1's law",
        advice,
    )


def _compared(
    panel: Panel,
    estimates: tuple[Floats, ...],
    draws: tuple[Floats, ...],
    level: float,
    sides: str,
    advice: str,
) -> Verdict:
    """Fail if some slope differs significantly, and by over a standard error of the first."""
    gap, tiny = estimates[0] - estimates[1], 1e-12 * np.abs(estimates).max(axis=0) + 1e-300
    noise, error = (np.std(each, axis=0, ddof=1) + tiny for each in (draws[0] - draws[1], draws[0]))
    critical = stdtrit(len(draws[0]) - 1, 1 - level / 2 / len(gap))
    margin = np.abs(gap) / np.maximum(critical * noise, error)
    place = int(np.argmax(margin))
    column = panel.coding.columns[_slopes(panel)[place]]
    name = column.label + f" on {panel.coding.responses[column.response]}" * (
        len(panel.data.qtl) > 1
    )
    figure = gap[place] / error[place]
    finding = (
        f"The effect of {name} is {estimates[0][place]:.3g} {sides.format(estimates[1][place])}: "
        f"{abs(figure):.1f} standard errors apart."
    )
    return Verdict.of(margin[place] > 1, figure, finding, advice)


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


def _projection(panel: Panel, weight: Floats) -> Callable[[Params], Floats]:
    """Return a function for the slopes of the errors' quantile, by least squares within classes."""
    step = max(len(panel.row) // _MOST_ROWS, 1)
    at = np.arange(0, len(panel.row), step)
    pool = np.full(len(panel.row), -1)
    pool[at], data = np.arange(len(at)), panel.data
    owners = data.response[at] == np.arange(len(data.qtl))[:, None, None]
    levels = (owners * np.concatenate(weight)[:, at]).reshape(-1, len(at))
    slopes = data.design[np.ix_(_slopes(panel), at)]
    design = np.vstack([slopes, levels]) * (root := np.sqrt(panel.sampling.weight[panel.unit[at]]))
    norms = np.maximum(np.linalg.norm(design, axis=1), 1e-300)[:, None]
    solve = (np.linalg.pinv(design / norms, 1e-9).T / norms * root)[: len(slopes)]

    def implied(params: Params) -> Floats:
        law, qtl = params.law.independent(), data.qtl[data.response[at]]
        return solve @ law.quantiles(
            panel, Params(law, params.parts), 0 * weight, weight, pool, qtl
        )

    return implied
