"""`Fit.check`: does the model suit these data?

Each row fails only where a departure is both clear and large enough to matter. Most test at 1 %,
so that a sound fit seldom fails any. Causes come before their symptoms, so the first row that
fails has the advice to follow.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.progress import counted
from lqmix_pm.results.record import FitRecord

from .balance import balance
from .forecasts import calibration
from .leaving import dropout
from .population import population
from .residuals import serial, spread, ties
from .stages import effects, law
from .units import levels, slopes
from .verdict import Verdict


def check(record: FitRecord, workers: Workers) -> pd.DataFrame:
    if (seen := record.estimate.world("be checked").panel) is not record.panel:
        record = replace(record, panel=seen)  # the checks are of units within their clusters
    checks: dict[str, Callable[[FitRecord], Verdict]] = {
        "effects": partial(effects, workers=workers),
        "ties": ties,
        "levels": partial(levels, workers=workers),
        "slopes": slopes,
        "serial": serial,
        "balance": balance,
        "dropout": dropout,
        "spread": spread,
        "calibration": calibration,
        "population": population,
        "law": law,
    }
    rows = {name: checks[name](record) for name in counted(list(checks), "checks")}
    first_change = next((row.change for row in rows.values() if row.change), "")
    cells = [(*row[:3], _advice(row, first_change)) for row in rows.values()]
    index = pd.Index(list(rows), name="check")
    table = pd.DataFrame(cells, index, ["passed", "figure", "finding", "advice"])
    return table.astype({"passed": "boolean", "figure": float})


def _advice(row: Verdict, first_change: str) -> str:
    """A row with no remedy of its own may yet be mended by another's."""
    if row.passed is not False:
        return ""
    if change := row.change or first_change:
        return f"{row.harm} Fit again with {change}."
    return f"{row.harm} No change of arguments is left that would mend this."
