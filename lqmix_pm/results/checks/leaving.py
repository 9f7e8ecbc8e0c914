"""Do units leave for reasons that their responses do not show?"""

from dataclasses import replace

import numpy as np

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.panel import build_panel
from lqmix_pm.model.extensions.dropout.score_test import leaving_test
from lqmix_pm.results.record import FitRecord

from .changes import Changes
from .verdict import LEVEL, Verdict

_LEAST = 10


def dropout(record: FitRecord) -> Verdict:
    panel, spec = record.estimate.rows("be checked"), record.layout.coding.spec
    if spec.dropout is not None:
        return Verdict.not_applying("the fit models it already")
    if spec.kind == "HOM" or spec.time is None:
        return Verdict.not_applying("it needs random terms and time=")
    if spec.random_cluster:
        return Verdict.not_applying("random_cluster= takes no model of leaving")
    if record.counts.irregular:
        return Verdict.not_applying("irregular visits do not show who left")
    blank = Coding.of(replace(spec, dropout="~1"), panel.table.columns)
    try:
        panel = build_panel(
            replace(panel.coding, spec=blank.spec, dropout=blank.dropout), panel.table
        )
    except ValueError:
        return Verdict.not_applying("some units lack a first value of a response")
    hazard, dropped_out = panel.extras.hazard, panel.extras.dropped_out
    if (
        hazard is None
        or dropped_out is None
        or min(np.sum(dropped_out > 0), np.sum(dropped_out < 0)) < _LEAST
    ):
        return Verdict.not_applying(f"it needs {_LEAST} units that leave")
    # Whatever was seen may explain leaving: the last response, the visit and the covariates.
    last = hazard[1:] - hazard[1:, dropped_out != 0].mean(axis=1, keepdims=True)
    visit = np.arange(len(dropped_out)) - panel.chains.first[panel.unit]
    given = np.vstack([hazard, last**2, visit, panel.data.design])
    statistic, df, p = leaving_test(panel, record.estimate.params, given)
    finding = (
        f"{np.sum(dropped_out > 0):,} units leave. That this depends only on their last "
        f"response and covariates has p = {p:.2g} ({statistic:.1f} on {df} df)."
    )
    harm = "Leaving also depends on the classes or effects, which biases trends over time."
    remedies = [Changes(panel, record.layout.law).flexible(), 'dropout="~1"']
    return Verdict.of(p < LEVEL, statistic, finding, harm, remedies)
