"""Checks of what the model assumes about its errors."""

import numpy as np
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.resolution import Ties
from lqmix_pm.data.design.spread import look_back
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.diagnostics.dependence import spread_dependence
from lqmix_pm.estimation.diagnostics.suitability import ties_in
from lqmix_pm.model.extensions.normal import ROOT, Frames, rule_for
from lqmix_pm.model.likelihood import Mixture, residuals
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import filled
from lqmix_pm.results.record import FitRecord

from .changes import Changes
from .covariates import trend
from .simulated import against_simulated
from .verdict import Verdict, by_response, worst

_ONE_CLASS = "with one class, the effects do not rest on it"
_CORRELATION = 0.07  # a smaller one does no harm


def spread(record: FitRecord) -> Verdict:
    """Does the errors' size follow a covariate, beyond what the law allows for?"""
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    if panel.spec.kind == "HOM":
        return Verdict.not_applying(_ONE_CLASS)
    mixture = Mixture.of(panel := filled(panel, params, record.control.rng(7)), params)
    sizes = params.law.sizes(panel, params, mixture.residuals())
    size, verdicts = np.sum(sizes * mixture.e_step().smoothed, axis=(0, 1)), []
    for rows in filter(lambda rows: rows.columns, by_response(panel)):
        place, change, is_clear = spread_dependence(
            size[rows.at], rows.columns.values(), rows.weight, rows.cluster
        )
        name = list(rows.columns)[place]
        finding = f"The errors' size changes by {change:+.0%} for each sd of {name}{rows.suffix}."
        changes = Changes(panel, params.law, rows.response)
        harm = f"In the tails, the effect of {name} may shrink towards that at the median."
        remedies = [changes.flexible(), changes.whole_sigma(), changes.own_level()]
        remedies += [changes.logarithm(), changes.curve(rows.terms[name])]
        verdicts.append(Verdict.of(is_clear, change, finding, harm, remedies))
    return worst(verdicts, "the model has no covariates")


def wants_flexible(record: FitRecord) -> bool:
    """Say whether this is an ALD mixture that fails the check of its spread."""
    if record.spread_varies is not None or record.panel is None:
        return bool(record.spread_varies)
    return record.layout.law.is_working and spread(record).passed is False


def serial(record: FitRecord) -> Verdict:
    """Are successive residuals more alike than in panels simulated from the fit?"""
    panel, params = record.estimate.rows("be checked"), record.estimate.persistent.params
    if panel.spec.kind == "HOM":
        return Verdict.not_applying(_ONE_CLASS)
    known = np.ones(len(panel.row), bool)
    back = look_back(panel.chains, panel.data.response, np.zeros(len(known)), known)[0]
    if panel.spec.time is None or np.count_nonzero(back) < 20:
        return Verdict.not_applying("it needs time=, and 20 pairs of successive observations")
    rng = record.control.rng(6)

    def correlation(each: Panel) -> Floats:
        return np.array([_lag_correlation(filled(each, params, rng), params, back)])

    (found,), (expected,), (is_clear,) = against_simulated(correlation, panel, params, rng)
    finding = (
        f"Successive residuals have a correlation of {found:.2f}; "
        f"panels simulated from the fit have {expected:.2f}."
    )
    harm = (
        "Forecasts and simulated series have the wrong persistence, and classes may stand in for "
        "it. Standard errors hold, since the bootstrap resamples whole units."
    )
    rows, changes = by_response(panel)[0], Changes(panel, params.law)
    remedies = [changes.flexible(), changes.serial(), changes.own_level()]
    if found > expected and (time := trend(panel, rows)):
        remedies += [changes.curve(time.term), changes.own_slope(time.term)]
    failed = is_clear and abs(found - expected) > _CORRELATION
    return Verdict.of(failed, found - expected, finding, harm, remedies)


def _lag_correlation(panel: Panel, params: Params, back: Ints) -> float:
    """Correlate the normal scores of the residuals from each row's expected class."""
    mixture = _rough_mixture(panel, params)
    residual = np.sum(mixture.residuals() * mixture.e_step().smoothed, axis=(0, 1))
    score, later = np.empty(len(residual)), np.flatnonzero(back)
    for k in range(len(panel.data.qtl)):
        at = np.flatnonzero(panel.data.response == k)
        score[at[np.argsort(residual[at])]] = ndtri((np.arange(len(at)) + 0.5) / len(at))
    products = score[later] * score[later - back[later]]
    return float(np.average(products, weights=panel.sampling.weight[panel.unit[later]]))


def _rough_mixture(panel: Panel, params: Params) -> Mixture:
    """Spare the nodes' adaptation. Real and simulated panels are treated alike, which is enough."""
    if (effects := params.law.unit_effects) is None:
        return Mixture(panel, params)
    scale = params.law.scale_of_a_mean(params)
    frames = Frames.first(panel, params[ROOT], residuals(panel.data, params), scale)
    return Mixture.on(panel, params, frames, rule_for(effects.count, 0))


def ties(record: FitRecord) -> Verdict:
    """Do the responses pile up at an end, or take few values?"""
    panel, law = record.estimate.rows("be checked"), record.layout.law
    share = max(Ties.of(panel.data.y[rows.at]).shares.max() for rows in by_response(panel))
    found = next(ties_in(panel), None)
    if found is None:
        return Verdict(True, share, f"{share:.1%} of the responses have one value.")
    change = ", ".join(['errors="flexible"'] * law.is_working + [found.change])
    return Verdict(False, share, found.finding, found.harm, change)
