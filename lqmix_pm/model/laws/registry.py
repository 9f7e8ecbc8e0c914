"""The error laws by their names in `errors=`: how each is set up, saved and restored."""

from collections.abc import Callable
from typing import NamedTuple, cast

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.schema import Fields
from lqmix_pm.model.extensions.cluster import ClusterEffects
from lqmix_pm.model.extensions.dropout import Dropout, Hazard, Leaving
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.extensions.normal import NormalEffects

from .ald import AsymmetricLaplace
from .flexible import setup as flexible
from .law import Law

Extensions = tuple[Extension, ...]


class _Setup(NamedTuple):
    for_fitting: Callable[[Panel, Extensions], Law]
    for_simulating: Callable[[Panel, Extensions], Law]  # with no responses to learn from
    restored: Callable[[Coding, Fields, Extensions], Law]


def _ald(*arguments: object) -> Law:
    """It has no settings, and so reads only the extensions."""
    return AsymmetricLaplace(cast(Extensions, arguments[-1]))


_LAWS = {
    "ald": _Setup(_ald, _ald, _ald),
    "flexible": _Setup(flexible.for_fitting, flexible.for_simulating, flexible.restored),
}


def extensions_of(coding: Coding) -> Extensions:
    """Return the extensions that a user's arguments ask for."""
    effects = [NormalEffects.of(coding)] if coding.effects else []
    clusters = [ClusterEffects.of(coding)] if coding.spec.random_cluster else []
    leaving = Hazard(coding.follow_up) if coding.follow_up else Dropout()
    return (*effects, *clusters, *([leaving] if coding.dropout else []))


def law_for_fitting(panel: Panel) -> Law:
    return _LAWS[panel.spec.errors].for_fitting(panel, extensions_of(panel.coding))


def law_for_simulating(panel: Panel) -> Law:
    return _LAWS[panel.spec.errors].for_simulating(panel, extensions_of(panel.coding))


def describe_law(law: Law) -> Fields:
    for outcome in (each for each in law.outcomes if not isinstance(each, Leaving)):
        raise ValueError(
            f"A fit with a model of {outcome.title} cannot be saved, since loading runs no code "
            "and could not bring that model back. Save its params or its idata instead."
        )
    return law.settings()


def restore_law(coding: Coding, fields: Fields) -> Law:
    return _LAWS[coding.spec.errors].restored(coding, fields, extensions_of(coding))
