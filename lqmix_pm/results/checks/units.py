"""Does the model hold all the ways in which units differ for good?"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel, read_panel
from lqmix_pm.estimation.diagnostics.suitability import most_visits
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.model.arrays import error_design
from lqmix_pm.model.laws.flexible.blocks import RHO
from lqmix_pm.model.laws.flexible.tuning import usual_lag
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.record import FitRecord

from .changes import Changes, typed
from .covariates import Covariate, behind, less_group_means, plain_column
from .simulated import against_simulated
from .verdict import Rows, Verdict, by_response, worst

_MOST_LASTING = 0.2  # the errors' correlation over a whole follow-up
_CLEAR_BIC, _GAIN_PER_UNIT = 10.0, 0.02
_MOST_EXPLAINED = 0.1  # of the errors' variance, which is a twentieth of their size
_MOST_MISSHAPEN = 0.25  # of the sd of the units' levels
_FEW_STARTS = 2
_TAKEN_FOR_ERROR = (
    "The errors hold part of what belongs to the unit, which distorts effects in the tails and "
    "the population's quantiles."
)


def levels(record: FitRecord, workers: Workers) -> Verdict:
    """Can the model's levels be those of the units?"""
    panel, law = record.estimate.rows("be checked"), record.layout.law
    if law.is_working or panel.spec.kind == "HOM":
        return Verdict.not_applying("it needs flexible errors and random terms")
    verdicts = []
    for rows in by_response(panel):
        changes = Changes(panel, law, rows.response)
        if changes.own_level() and law.is_serial:
            verdicts.append(_lasting_errors(record, rows, changes))
        if changes.components():
            verdicts.append(_shape_of_levels(record, rows, changes))
    is_forced = Changes(panel, law).own_level() == 'effects="mixture"'
    if is_forced and record.log_prior is None and all(each.passed for each in verdicts):
        return _with_a_remainder(record, workers)
    return worst(verdicts, "the model lets levels differ both by class and by degree, or tried to")


def _lasting_errors(record: FitRecord, rows: Rows, changes: Changes) -> Verdict:
    """Near a correlation of one, the likelihood is as good with levels taken for errors."""
    rho = abs(float(record.estimate.params[RHO][rows.response]))
    errors, first = error_design(changes.panel), changes.panel.chains.first
    spans = errors.clock[first[1:] - 1] - errors.clock[first[:-1]]
    lasting = rho ** max(np.median(spans[spans > 0]) / usual_lag(errors.lags[errors.lag]), 2)
    finding = (
        f"The errors' correlation is {rho:.2f}, and still {lasting:.2f} across a unit's usual "
        f"follow-up{rows.suffix}."
    )
    failed = lasting > _MOST_LASTING
    return Verdict.of(failed, lasting, finding, _TAKEN_FOR_ERROR, [changes.own_level()])


def _with_a_remainder(record: FitRecord, workers: Workers) -> Verdict:
    """Fit the default model. A score test would miss much, since errors widen to fill the gaps."""
    panel = record.estimate.rows("be checked")
    prepared = Prepared.on(read_panel(replace(panel.spec, effects="mixture"), panel.table))
    other = prepared.best_record(replace(record.control, n_starts=_FEW_STARTS), workers)
    gain = record.bic - other.bic if other.layout.law.unit_effects else 0.0
    failed = gain > max(_CLEAR_BIC, _GAIN_PER_UNIT * record.counts.n_units)
    finding = f"A normal remainder around the components lowers BIC by {max(gain, 0):.1f}."
    return Verdict.of(failed, gain, finding, _TAKEN_FOR_ERROR, ['effects="mixture"'])


def _shape_of_levels(record: FitRecord, rows: Rows, changes: Changes) -> Verdict:
    """Compare the deciles of the units' mean residuals with those that normal effects give."""
    panel = changes.panel
    unit = np.unique(panel.unit[rows.at], return_inverse=True)[1]
    design = np.column_stack([np.ones(len(unit)), *rows.columns.values()])
    solve, weight = np.linalg.pinv(design), np.bincount(unit, rows.weight) / np.bincount(unit)

    def deciles(each: Panel) -> Floats:
        y = each.data.y[rows.at]
        means = np.bincount(unit, y - design @ (solve @ y)) / np.bincount(unit)
        found = np.quantile(means, np.arange(1, 10) / 10, weights=weight, method="inverted_cdf")
        return (found - found.mean()) / (np.ptp(found) / 2.56 or 1.0)

    found, expected, is_clear = against_simulated(
        deciles, panel, record.estimate.params, record.control.rng(8)
    )
    gaps = np.abs(found - expected)
    finding = f"The deciles of the units' levels lie up to {gaps.max():.2f} sd from normal ones"
    harm = "Effects forgive much of this; the population's quantiles and early forecasts do not."
    failed = bool(np.any(is_clear & (gaps > _MOST_MISSHAPEN)))
    return Verdict.of(failed, gaps.max(), f"{finding}{rows.suffix}.", harm, [changes.components()])


def slopes(record: FitRecord) -> Verdict:
    """Would a slope for each unit explain more than it does in panels simulated from the fit?"""
    panel = record.estimate.rows("be checked")
    if panel.spec.kind == "HOM" or most_visits(panel) < 3:
        return Verdict.not_applying("it needs random terms, and three observations of a unit")
    verdicts = [each for rows in by_response(panel) for each in _slopes_of(record, rows)]
    return worst(verdicts, "no covariate with a fixed slope varies within units")


def _slopes_of(record: FitRecord, rows: Rows) -> list[Verdict]:
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    unit = panel.unit[rows.at]
    if not (candidates := _fixed_within_units(panel, rows)):
        return []
    columns = [*rows.columns.values(), *(each.values for each in candidates)]
    design = np.column_stack([less_group_means(each, unit) for each in columns])
    design /= np.linalg.norm(design, axis=0).clip(min=1e-300)
    solve = np.linalg.pinv(design, 1e-9)

    def explained(each: Panel) -> Floats:
        y = less_group_means(each.data.y[rows.at], unit)
        # Normal scores, so that a few wild units decide nothing.
        score = less_group_means(ndtri(rankdata(y - design @ (solve @ y)) / (len(y) + 1)), unit)
        return np.array([_share_explained(score, x.values, unit, rows.weight) for x in candidates])

    compared = against_simulated(explained, panel, params, record.control.rng(9))
    changes, verdicts = Changes(panel, params.law, rows.response), []
    for (term, _), found, expected, is_clear in zip(candidates, *compared, strict=True):
        excess = (found - expected) / max(1 - expected, 1e-9)
        finding = (
            f"Units' own slopes on {typed(term)} explain {found:.0%} of the variation within "
            f"units{rows.suffix}; in panels simulated from the fit, {expected:.0%}."
        )
        failed = is_clear and excess > _MOST_EXPLAINED
        # Errors that persist look like slopes too, unless the model was free to have them.
        remedies = [changes.flexible(), changes.serial() * (panel.spec.serial is False)]
        remedies += [changes.own_level(), changes.own_slope(term)]
        verdicts.append(Verdict.of(failed, max(excess, 0), finding, _TAKEN_FOR_ERROR, remedies))
    return verdicts


def _fixed_within_units(panel: Panel, rows: Rows) -> list[Covariate]:
    """Return the covariates, and the time, that move within units other than as a random term or
    an earlier one of them does."""
    unit, random = panel.unit[rows.at], panel.coding.terms[rows.response].random
    known = [
        less_group_means(x, unit) for name, x in rows.columns.items() if rows.terms[name] in random
    ]
    covariates = [behind(panel, rows, label) for label in rows.columns]
    found = []
    for each in filter(None, [*covariates, plain_column(panel, rows, panel.spec.time)]):
        own = less_group_means(each.values, unit)
        is_known = any(x.any() and (x @ own) ** 2 > 0.99 * (x @ x) * (own @ own) for x in known)
        if own.any() and not is_known:
            known.append(own)
            found.append(each)
    return found


def _share_explained(score: Floats, values: Floats, unit: Ints, weight: Floats) -> float:
    own = less_group_means(values, unit)
    products, squares = np.bincount(unit, own * score), np.bincount(unit, own**2)
    fitted = own * (products / squares.clip(min=1e-300))[unit]
    return float(weight @ fitted**2 / max(weight @ score**2, 1e-300))
