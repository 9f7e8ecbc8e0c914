"""The flexible law of a panel, or of a saved fit."""

from dataclasses import replace

import numpy as np

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.schema import Fields, by_attribute
from lqmix_pm.model.arrays import error_design
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.warning import warn

from .law import Flexible
from .tuning import SAVED_QUADRATURE, SAVED_TUNING, Tuning, first_tuning, usual_lag

_MANY_COLUMNS = 250


def for_fitting(panel: Panel, extensions: tuple[Extension, ...]) -> Flexible:
    law = Flexible.of(panel.coding, first_tuning(panel), extensions)
    if len(law.spread) > _MANY_COLUMNS:
        warn(
            f"The errors' spread has {len(law.spread):,} columns, and the time grows with their "
            'cube. Name only the terms that may change it, as in sigma="~x".'
        )
    return law


def for_simulating(panel: Panel, extensions: tuple[Extension, ...]) -> Flexible:
    seen = error_design(replace(panel, data=panel.data._replace(y=np.zeros(len(panel.row)))))
    ones, lag = np.ones(len(panel.data.qtl)), usual_lag(seen.lags[seen.lag])
    tuning = Tuning(panel.spec.kernels or 1, False, ones, 0 * ones, lag)
    return Flexible.of(panel.coding, tuning, extensions)


def restored(coding: Coding, fields: Fields, extensions: tuple[Extension, ...]) -> Flexible:
    law = Flexible.of(coding, Tuning(**by_attribute(fields, SAVED_TUNING)), extensions)
    return law.integrated(**by_attribute(fields, SAVED_QUADRATURE)) if law.unit_effects else law
