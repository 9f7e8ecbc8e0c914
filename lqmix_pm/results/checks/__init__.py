"""`Fit.check`: does the model suit these data?

Each row fails only where a departure is both clear and large enough to matter. Most test at 1 %,
so that a sound fit seldom fails any.
"""

import pandas as pd

from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.results.record import FitRecord

from .forecasts import calibration
from .leaving import dropout
from .residuals import balance, serial, spread, ties
from .stages import effects, law


def check(record: FitRecord, workers: Workers) -> pd.DataFrame:
    record.estimate.rows("be checked")
    rows = {
        "effects": effects(record, workers),
        "law": law(record, workers),
        "spread": spread(record),
        "serial": serial(record),
        "calibration": calibration(record),
        "balance": balance(record),
        "ties": ties(record),
        "dropout": dropout(record),
    }
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="check"))
    return table.astype({"passed": "boolean", "figure": float})
