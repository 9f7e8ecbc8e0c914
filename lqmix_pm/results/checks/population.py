"""Do the model's quantiles for the population move along each covariate as the data's do?"""

from lqmix_pm.data.panel import Panel
from lqmix_pm.results.prediction.complete import complete_observations
from lqmix_pm.results.prediction.mismatch import mismatches
from lqmix_pm.results.record import FitRecord

from .changes import Changes, typed
from .covariates import is_constant
from .verdict import LEVEL, Rows, Verdict, by_response, worst

_CORRECTED = (
    "Effects within units do not rest on this, and contrast() and curve() correct themselves where "
    "the data are complete. simulate(), and forecasts of a unit's first responses, do rest on it."
)
_UNCORRECTED = "contrast(), curve() and simulate() rest on this."


def population(record: FitRecord) -> Verdict:
    panel, law = record.estimate.rows("be checked"), record.layout.law
    if panel.spec.kind == "HOM":
        return Verdict.not_applying("with one class, it is the row calibration")
    found, verdicts = mismatches(record.estimate), []
    for each in found:
        rows = by_response(panel)[panel.coding.responses.index(each.response)]
        changes = Changes(panel, law, rows.response)
        remedies = [changes.flexible(), changes.own_level(), changes.whole_sigma()]
        remedies += _along(panel, rows, changes, each.column)
        failed = each.is_contradicted and each.p * len(found) < LEVEL
        harm = _UNCORRECTED if law.is_working else _CORRECTED
        verdicts.append(Verdict.of(failed, each.gap, each.finding, harm, remedies))
    return worst(verdicts, "it needs covariates, and enough complete data beyond this quantile")


def _along(panel: Panel, rows: Rows, changes: Changes, column: str) -> list[str]:
    """Return the changes that let a column move the population's quantiles in other ways."""
    spec, remedies = panel.spec, [changes.logarithm()]
    # If only early visits are complete, a miss there may be a difference that grows later.
    is_early = len(complete_observations(panel, rows.response)) < len(rows.at) / 2
    for term in dict.fromkeys(rows.terms[label] for label in rows.columns):
        if term.columns != (column,) or "unit_mean(" in typed(term):
            continue
        has_one_column = list(rows.terms.values()).count(term) == 1
        is_lasting = is_constant(panel, rows, term)
        remedies += [
            changes.own_trend(rows, term) * is_early,
            changes.latent(["membership"] * (spec.G > 1 and is_lasting), typed(term)),
            changes.latent(["initial", "transition"] * (spec.m > 1), typed(term)),
            changes.curve(term),
            changes.own_slope(term) * has_one_column,
        ]
    return remedies
