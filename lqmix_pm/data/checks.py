"""Refuse a table that a model cannot be fitted to. Saved fits and new rows are not checked so."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .codes import check_codes, check_row_labels
from .coding import Coding
from .design.rank import require_full_rank, require_independent
from .table import has_values

if TYPE_CHECKING:
    from .panel import Panel


def check_table(coding: Coding, table: pd.DataFrame) -> None:
    spec, answered = coding.spec, np.zeros(len(table), bool)
    for outcome in coding.outcomes:
        answered |= has_values(table, outcome.columns)
    if table.index.dtype == object:
        check_row_labels(table.index[answered])
    named = [(name, "group") for name in spec.group_columns]
    for name, argument in [*named, (spec.cluster, "cluster"), (spec.strata, "strata")]:
        if name is not None:
            check_codes(table[name][answered], argument)


def require_identified(panel: Panel) -> None:
    coding = panel.coding
    for k, encoder in enumerate(coding.covariates):
        y = panel.data.y[panel.data.response == k]
        require_independent(panel.factors[k], len(y), encoder.labels, "the formula")
        if panel.spec.censored and panel.censored.any(axis=0)[panel.data.response == k].all():
            raise ValueError(
                f"censored= leaves no value of {coding.responses[k]!r} between its limits. They "
                "are in the units of its column: the lower first, and None where there is none."
            )
        if y.min() == y.max():
            raise ValueError(
                f"The response {coding.responses[k]!r} is constant ({y[0]:g}) in every row used, "
                "so it has no distribution to model. Check the column and any filter on the rows."
            )
    for name, encoder in coding.latent.items():
        require_full_rank(getattr(panel.patterns, name), len(panel.row), encoder.labels, f"{name}=")


def require_units(panel: Panel) -> None:
    if len(panel.units) < (spec := panel.spec).G:
        raise ValueError(
            f"G={spec.G} asks for more components than there are units ({len(panel.units)}). "
            f"Lower G, or check that group={spec.group!r} identifies the units."
        )
