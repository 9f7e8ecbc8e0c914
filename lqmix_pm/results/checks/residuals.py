"""Checks of what the model assumes about its errors and classes."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.design.resolution import Ties
from lqmix_pm.data.design.spread import look_back
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.diagnostics.dependence import dependence, spread_dependence
from lqmix_pm.estimation.diagnostics.suitability import tie_notes
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.model.prediction.simulation import draw_responses, filled
from lqmix_pm.results.record import FitRecord

from .verdict import LEVEL, USE_FLEXIBLE, Verdict, by_response, worst

_ONE_CLASS = "with one class, the effects do not rest on it"
_SIMULATED = 30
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
        advice = (
            f"Add {name} to sigma=, or a curve in it to the formula, or transform the response."
        )
        advice = USE_FLEXIBLE if params.law.is_working else advice
        verdicts.append(Verdict.of(is_clear, change, finding, advice))
    return worst(verdicts, "the model has no covariates")


def wants_flexible(record: FitRecord) -> bool:
    """Say whether this is an ALD mixture that fails the check of its spread."""
    if record.spread_varies is not None or record.panel is None:
        return bool(record.spread_varies)
    return record.layout.law.is_working and spread(record).passed is False


def serial(record: FitRecord) -> Verdict:
    """Are successive residuals more alike than in panels simulated from the fit?"""
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    if panel.spec.kind == "HOM":
        return Verdict.not_applying(_ONE_CLASS)
    known = np.ones(len(panel.row), bool)
    back = look_back(panel.chains, panel.data.response, np.zeros(len(known)), known)[0]
    if panel.spec.time is None or np.count_nonzero(back) < 20:
        return Verdict.not_applying("it needs time=, and 20 pairs of successive observations")
    rng = record.control.rng(6)
    # Simulated panels keep every visit, so neither side may learn from who left.
    panel = filled(panel, params, rng)
    panel = replace(panel, extras=panel.extras._replace(fate=None))
    found, simulated = _lag_correlation(panel, params, back), []
    for _ in range(_SIMULATED):
        drawn = panel.exact(draw_responses(panel, params, rng)[0])
        simulated.append(_lag_correlation(drawn, params, back))
    excess = found - float(np.mean(simulated))
    noise = np.std(simulated, ddof=1) * np.sqrt(1 + 1 / _SIMULATED)
    failed = abs(excess) > max(_CORRELATION, stdtrit(_SIMULATED - 1, 1 - LEVEL / 2) * noise)
    finding = (
        f"Successive residuals have a correlation of {found:.2f}; "
        f"panels simulated from the fit have {found - excess:.2f}."
    )
    advice = "Add components or a random slope on time, or leave serial= at its default."
    if panel.extras.reach is not None:
        advice = "Add components, states or a random slope on time."
    elif panel.spec.m > 1:
        advice = "Add states or components, or compare with components and serial=True."
    elif params.law.is_working:
        advice = USE_FLEXIBLE + " It allows for correlated errors."
    return Verdict.of(failed, excess, finding, advice)


def _lag_correlation(panel: Panel, params: Params, back: Ints) -> float:
    """Correlate the normal scores of the residuals from each row's expected class."""
    mixture = Mixture.of(panel, params)
    residual = np.sum(mixture.residuals() * mixture.e_step().smoothed, axis=(0, 1))
    score, later = np.empty(len(residual)), np.flatnonzero(back)
    for k in range(len(panel.data.qtl)):
        at = np.flatnonzero(panel.data.response == k)
        score[at[np.argsort(residual[at])]] = ndtri((np.arange(len(at)) + 0.5) / len(at))
    products = score[later] * score[later - back[later]]
    return float(np.average(products, weights=panel.sampling.weight[panel.unit[later]]))


def balance(record: FitRecord) -> Verdict:
    """Do the classes go with a covariate, beyond what the latent formulas say?"""
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    surprises, n_free = _surprises(panel, params)
    groups, verdicts = [rows for rows in by_response(panel) if rows.columns], []
    visit = np.arange(len(panel.row)) - panel.chains.first[panel.unit]
    for rows in groups:
        # Within a visit, so that classes that drop out sooner do not seem to go with time.
        columns = [_less_group_means(each, visit[rows.at]) for each in rows.columns.values()]
        for subject, remedy, value in surprises:
            found = dependence(value[rows.at], columns, rows.weight, rows.cluster)
            matters = np.abs(found.correlation) > _CORRELATION
            place, is_clear = found.strongest(LEVEL / n_free / len(groups), matters)
            name, size = list(rows.columns)[place], float(found.correlation[place])
            finding = f"{subject} has a correlation of {size:.2f} with {name}."
            advice = (
                f"Its effect absorbs some of that. {remedy} it varies within units, add its "
                "unit_mean() to the formula."
            )
            verdicts.append(Verdict.of(is_clear, size, finding, advice))
    return worst(verdicts, "it needs classes and covariates")


def _surprises(panel: Panel, params: Params) -> tuple[list[tuple[str, str, Floats]], int]:
    """Return what the responses add to the prior on each class or effect, with its name and a
    remedy; and how many separate things that is."""
    mixture, spec, found = Mixture.of(panel, params), panel.spec, []
    by_class = mixture.e_step().smoothed
    after = mixture.over_nodes(by_class)
    before = Mixture(panel.exact(np.full(len(panel.row), np.nan)), params).forecast()
    for word, formulas, axis, count in (
        ("component", "membership=", 1, spec.G),
        ("state", "initial= and transition=", 0, spec.m),
    ):
        if count > 1:
            for number, value in enumerate(after.sum(axis=axis) - before.sum(axis=axis), 1):
                found.append((f"Being in {word} {number}", f"Add it to {formulas} or, if", value))
    if mixture.nodes is not None:
        means = np.sum(mixture.nodes.effects() * mixture.by_unit(by_class), axis=1)
        for column, mean in zip(panel.coding.effects, means, strict=True):
            found.append((f"A unit's own {panel.coding.name_of(column)}", "If", mean[panel.unit]))
    return found, len(found) - (spec.G == 2) - (spec.m == 2)


def _less_group_means(values: Floats, group: Ints) -> Floats:
    rest = values - (np.bincount(group, values) / np.bincount(group).clip(min=1))[group]
    return rest * (np.abs(rest) > 1e-9 * np.abs(values).max())


def ties(record: FitRecord) -> Verdict:
    """Do the responses pile up at an end, or take few values?"""
    panel = record.estimate.rows("be checked")
    share = max(Ties.of(panel.data.y[rows.at]).shares.max() for rows in by_response(panel))
    notes = " ".join(tie_notes(panel))
    return Verdict.of(bool(notes), share, f"{share:.1%} of the responses have one value.", notes)
