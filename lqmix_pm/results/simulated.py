"""Simulated responses, written into a copy of the user's table."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.coding import Coding
from ..data.responses import with_responses
from ..data.table import as_frame, beside
from ..data.targets import new_targets
from ..estimation.control import whole_seed
from ..estimation.likelihood import locations
from ..estimation.params import Params
from ..estimation.simulation import draw_responses


def simulated_table(
    coding: Coding, params: Params, data: Any, seed: Any, latent: bool
) -> pd.DataFrame:
    frame = as_frame(data)
    covariates = frame.drop(columns=coding.response_columns, errors="ignore")
    targets = new_targets(coding, covariates, None)
    panel, response = targets.panel, targets.panel.data.response
    y, component, state = draw_responses(
        locations(panel.data, params), params.sigma[response], panel.data.qtl[response],
        panel.chains, params.latent(panel.patterns), np.random.default_rng(whole_seed(seed)),
    )  # fmt: skip
    table = with_responses(coding, frame, targets.by_row(y))
    drawn = {"component": (component, coding.spec.G), "state": (state, coding.spec.m)}
    columns = {
        name: pd.array(np.fmax.reduce(targets.by_row(classes + 1), axis=1), dtype="Int64")
        for name, (classes, count) in drawn.items()
        if latent and count > 1
    }
    return beside(table, columns)
