"""Simulated responses, written into a copy of the user's table."""

import numpy as np
import pandas as pd

from ..data.coding import Coding
from ..data.responses import with_responses
from ..data.table import Table, as_frame, beside
from ..data.targets import new_targets
from ..estimation.control import Seed, whole_seed
from ..model.likelihood import draw_responses
from ..model.params import Params


def simulated_table(
    coding: Coding, params: Params, data: Table, seed: Seed, latent: bool
) -> pd.DataFrame:
    frame = as_frame(data)
    covariates = frame.drop(columns=coding.response_columns, errors="ignore")
    targets = new_targets(coding, covariates, None)
    rng = np.random.default_rng(whole_seed(seed))
    y, component, state = draw_responses(targets.panel, params, rng)
    table = with_responses(coding, frame, targets.by_row(y))
    drawn = {"component": (component, coding.spec.G), "state": (state, coding.spec.m)}
    columns = {
        name: pd.array(np.fmax.reduce(targets.by_row(classes + 1), axis=1), dtype="Int64")
        for name, (classes, count) in drawn.items()
        if latent and count > 1
    }
    return beside(table, columns)
