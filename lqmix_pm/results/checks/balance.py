"""Do the units' classes or effects go with a covariate, which then takes their credit?"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.terms import ONE
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.diagnostics.dependence import dependence
from lqmix_pm.model.likelihood import Mixture
from lqmix_pm.model.params import Params
from lqmix_pm.results.record import FitRecord

from .changes import Changes, typed
from .covariates import behind, is_constant, less_group_means
from .verdict import LEVEL, Rows, Verdict, by_response, worst

_CORRELATION = 0.07  # a smaller one does no harm


class Surprise(NamedTuple):
    """What the responses add to the prior on one class or effect."""

    subject: str
    values: Floats  # (observation,)
    formulas: tuple[str, ...] = ()  # the latent ones that could predict a class
    slope_on: tuple[str, ...] = ()  # the term of an effect, unless that is the intercept


def balance(record: FitRecord) -> Verdict:
    panel, params = record.estimate.rows("be checked"), record.estimate.params
    surprises = _surprises(panel, params)
    n_free = len(surprises) - (panel.spec.G == 2) - (panel.spec.m == 2)
    groups, verdicts = (
        [x for x in map(partial(_exogenous, panel), by_response(panel)) if x.columns],
        [],
    )
    visit = np.arange(len(panel.row)) - panel.chains.first[panel.unit]
    for rows in groups:
        # Within a visit, so that classes that drop out sooner do not seem to go with time.
        columns = [less_group_means(each, visit[rows.at]) for each in rows.columns.values()]
        changes = Changes(panel, params.law, rows.response)
        for each in surprises:
            found = dependence(each.values[rows.at], columns, rows.weight, rows.cluster)
            matters = np.abs(found.correlation) > _CORRELATION
            place, is_clear = found.strongest(LEVEL / n_free / len(groups), matters)
            name, size = list(rows.columns)[place], float(found.correlation[place])
            finding = f"{each.subject} has a correlation of {size:.2f} with {name}."
            harm = f"The effect of {name} may hold some of that difference between units."
            remedies = [changes.flexible(), *_remedies(changes, rows, name, each)]
            verdicts.append(Verdict.of(is_clear, size, finding, harm, remedies))
    return worst(verdicts, "it needs classes and covariates")


def _exogenous(panel: Panel, rows: Rows) -> Rows:
    """A lagged response goes with its unit's level by construction, and the model allows for it."""
    lagged = set(panel.coding.lagged_responses)
    columns = {n: x for n, x in rows.columns.items() if not lagged & {*rows.terms[n].columns}}
    return rows._replace(columns=columns)


def _remedies(changes: Changes, rows: Rows, label: str, surprise: Surprise) -> list[str]:
    """Let the covariate, or its unit's mean if it varies, predict the class or the effect."""
    panel, term = changes.panel, rows.terms[label]
    number = behind(panel, rows, label)
    if is_constant(panel, rows, term):
        lasting = typed(term)
    elif number is not None and len(number.term.factors) == 1:
        lasting = f"unit_mean({typed(number.term)})"
    else:
        lasting = ""
    within = changes.within() * (not is_constant(panel, rows, term))
    if "transition" in surprise.formulas:
        return [changes.latent(surprise.formulas, typed(term)), within]
    if not lasting:
        return [within]
    remedies = [within, changes.latent(surprise.formulas, lasting)]
    if surprise.slope_on and lasting != f"unit_mean({surprise.slope_on[0]})":
        remedies.append(changes.added(lasting, *surprise.slope_on))
    return remedies


def _surprises(panel: Panel, params: Params) -> list[Surprise]:
    mixture, spec, found = Mixture.of(panel, params), panel.spec, []
    by_class = mixture.e_step().smoothed
    after = mixture.over_nodes(by_class)
    before = Mixture(panel.exact(np.full(len(panel.row), np.nan)), params).forecast()
    for word, formulas, axis, count in (
        ("component", ("membership",), 1, spec.G),
        ("state", ("initial", "transition"), 0, spec.m),
    ):
        if count > 1:
            for number, values in enumerate(after.sum(axis=axis) - before.sum(axis=axis), 1):
                found.append(Surprise(f"Being in {word} {number}", values, formulas))
    if mixture.nodes is not None:
        means = np.sum(mixture.nodes.effects() * mixture.by_unit(by_class), axis=1)
        for column, mean in zip(panel.coding.effects, means, strict=True):
            encoder = panel.coding.covariates[column.response]
            term = encoder.terms[encoder.term_of[column.position]]
            subject = f"A unit's own {panel.coding.name_of(column)}"
            found.append(Surprise(subject, mean[panel.unit], (), (typed(term),) * (term != ONE)))
    return found
