"""The error laws by their names in `errors=`: how each is set up, saved and restored."""

from dataclasses import replace

import numpy as np

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.schema import Fields, by_attribute, by_key
from lqmix_pm.model.extensions.dropout import Dropout
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.extensions.normal import NormalEffects
from lqmix_pm.warning import warn

from .ald import AsymmetricLaplace
from .flexible import Flexible
from .flexible.tuning import Tuning, first_tuning, usual_lag
from .law import Law

_MANY_COLUMNS = 250

# Each maps a key in a saved file to the attribute that holds it today.
_TUNING = {
    "kernels": "kernels",
    "serial": "serial",
    "scale": "scale",
    "floor": "floor",
    "usual_lag": "usual_lag",
    "precision": "precision",
    "spared": "spared",
}
_QUADRATURE = {"nodes_level": "level", "nodes_unsettled": "unsettled"}


def law_for_fitting(panel: Panel) -> Law:
    if panel.spec.errors == "ald":
        return _ald(panel.coding)
    law = Flexible.of(panel.coding, first_tuning(panel), extensions_of(panel.coding))
    if len(law.spread) > _MANY_COLUMNS:
        warn(
            f"The errors' spread has {len(law.spread):,} columns, and the time grows with their "
            'cube. Name only the terms that may change it, as in sigma="~x".'
        )
    return law


def law_for_simulating(panel: Panel) -> Law:
    """Return the law for a panel that has no responses to learn from."""
    if panel.spec.errors == "ald":
        return _ald(panel.coding)
    seen = replace(panel, data=panel.data._replace(y=np.zeros(len(panel.row)))).errors
    assert seen is not None
    ones, lag = np.ones(len(panel.data.qtl)), usual_lag(seen.lags[seen.lag])
    tuning = Tuning(panel.spec.kernels or 1, False, ones, 0 * ones, lag)
    return Flexible.of(panel.coding, tuning, extensions_of(panel.coding))


def describe_law(law: Law) -> Fields:
    for outcome in (each for each in law.outcomes if not isinstance(each, Dropout)):
        raise ValueError(
            f"A fit with a model of {outcome.title} cannot be saved, since loading runs no code "
            "and could not bring that model back. Save its params or its idata instead."
        )
    fields = by_key(law.tuning, _TUNING) if isinstance(law, Flexible) else {}
    return fields | (by_key(law.unit_effects, _QUADRATURE) if law.unit_effects else {})


def restore_law(coding: Coding, fields: Fields) -> Law:
    if coding.spec.errors == "ald":
        return _ald(coding)
    law = Flexible.of(coding, Tuning(**by_attribute(fields, _TUNING)), extensions_of(coding))
    return law.integrated(**by_attribute(fields, _QUADRATURE)) if law.unit_effects else law


def _ald(coding: Coding) -> Law:
    return AsymmetricLaplace(extensions_of(coding))


def extensions_of(coding: Coding) -> tuple[Extension, ...]:
    """Return the extensions that a user's arguments ask for."""
    effects = [NormalEffects.of(coding)] if coding.effects else []
    return (*effects, *([Dropout()] if coding.dropout else []))
