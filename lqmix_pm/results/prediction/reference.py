"""The corrections that turn the model's population into that of the units still followed.

They hold no rows, only some quantiles in each cell, so a fit that is saved without rows keeps them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import with_columns
from lqmix_pm.model.params import Params

from .calibration import Map
from .cells import Bins, Cells, Factor
from .correction import Correction, Names
from .scores import Sample

_NO_ROWS = np.zeros(0, np.int64)


class Step(NamedTuple):
    """One map of one response's scores, in types that a file can hold."""

    response: int
    axes: list[
        tuple[Any, ...]
    ]  # a column's name, and then its levels or its bins' centres and ends
    knots: Floats
    targets: Floats

    def __call__(self, scores: Floats, rows: pd.DataFrame) -> Floats:
        axes = {
            name: Bins(_NO_ROWS, *rest)
            if len(rest) > 1
            else Factor(_NO_ROWS, {level: place for place, level in enumerate(rest[0])})
            for name, *rest in self.axes
        }
        if lacking := [name for name in axes if name not in rows]:
            raise ValueError(f"The centiles change along {lacking[0]!r}. Add that column.")
        cells = Cells(axes, _NO_ROWS)
        places = cells.places(rows)
        knots = np.sort(cells.interpolated(self.knots, places))
        return Map(knots, self.targets, places.which)(scores)


def reference_of(panel: Panel, params: Params) -> list[Step]:
    steps = []
    for k in range(len(panel.data.qtl)):
        sample = Sample.of(panel, k, among="followed", level=0.5)
        sample = replace(sample, rows=reference_rows(panel, sample.at))
        time: Names = (panel.spec.time,) if panel.spec.time else ()
        names = [name for name in panel.coding.covariate_columns(k) if name not in time]
        others = [*((name,) for name in names), *((*time, name) for name in names if time)]
        found = Correction.of(sample, params, [(), time], others)
        knots = found.knots(params, np.ones(sample.cluster.max() + 1))
        for place, each in enumerate(knots):
            step = found.steps[place % len(found.steps)]
            axes = [
                (name, list(axis.levels)) if isinstance(axis, Factor) else (name, *axis[1:])
                for name, axis in step.cells.axes.items()
            ]
            steps.append(Step(k, axes, each, step.targets))
    return steps


def reference_rows(panel: Panel, at: Ints) -> pd.DataFrame:
    """Return these observations' rows, with times as numbers and factors as levels."""
    coding, row = panel.coding, panel.row[at]
    encoders = (*coding.covariates, *coding.latent.values())
    factors = {n for e in encoders for text in e.levels for n in e.factors[text].columns}
    rows = panel.table.iloc[row].astype(dict.fromkeys(factors, object))
    return with_columns(rows, {panel.spec.time: panel.row_time[row]} if panel.spec.time else {})
