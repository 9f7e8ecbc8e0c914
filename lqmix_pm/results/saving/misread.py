"""Open a fit whose formula or times the first release misread.

Its numbers keep their labels. Nothing can be computed from rows, since we no longer read them so.
"""

from typing import NoReturn

import xarray as xr

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula import syntax
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.formula.parser import ResponseTerms, term_key
from lqmix_pm.data.formula.terms import Factor, Term
from lqmix_pm.data.schema import Fields, restore_calendar, restore_specification

MISREAD = (
    "An earlier release saved this fit, and misread its formula, units or times. Its estimates "
    "are shown as they were saved, but they belong to another model than the one written, so "
    "nothing can be computed from rows. Fit it again."
)


class LabelsOnly(Coding):
    """A coding in which each saved label is a term of its own. It reads no table."""

    def covariate_columns(self, response: int) -> NoReturn:
        raise ValueError(MISREAD)


class _Labels(Encoder):
    def encode(self, table: object, units: object) -> NoReturn:
        raise ValueError(MISREAD)


def labels_only(fields: Fields, estimate: xr.Dataset) -> LabelsOnly:
    responses = (fields["outcomes"][0]["labels"] or ["response"])[:1]
    if "response" in estimate.coords:
        responses = estimate["response"].values.tolist()
    terms, covariates = [], []
    for k, (response, saved) in enumerate(zip(responses, fields["covariates"], strict=True)):
        labels = saved["labels"]
        own = list(map(_term, labels))
        tc, tv = (_random_terms(estimate, name, k, labels) for name in ("zeta", "alpha"))
        terms.append(ResponseTerms(_term(response), own, tc, tv, tc + tv, normal=[], cluster=[]))
        covariates.append(_Labels(own, labels, term_of=list(range(len(labels)))))
    return LabelsOnly(
        spec=restore_specification(fields),
        terms=tuple(terms),
        latent_terms={},
        outcomes=tuple(_Labels([_term(name)], [name], [0]) for name in responses),
        covariates=tuple(covariates),
        latent={name: _Labels([], saved["labels"]) for name, saved in fields["latent"].items()},
        calendar=restore_calendar(fields),
    )


def _term(label: str) -> Term:
    return Term([Factor(label, syntax.column(label))])


def _random_terms(estimate: xr.Dataset, name: str, response: int, labels: list[str]) -> list[Term]:
    """Return the terms of a response that the parameter `name` has values for."""
    if name not in estimate:
        return []
    values = estimate[name].isel(response=response, missing_dims="ignore")
    axis = values.dims[-1]
    keys = set(map(term_key, values.dropna(axis, how="all")[axis].values.tolist()))
    return [_term(label) for label in labels if term_key(label) in keys]
