"""Refuse a table that a model cannot be fitted to. Saved fits and new rows are not checked so."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .codes import check_codes, check_row_labels
from .coding import Coding
from .design.intervals import recorded_column
from .design.observations import has_a_response
from .design.rank import require_full_rank
from .table import find_column

if TYPE_CHECKING:
    from .panel import Panel


def check_table(coding: Coding, table: pd.DataFrame) -> None:
    spec, answered = coding.spec, has_a_response(coding, table)
    if table.index.dtype == object:
        check_row_labels(table.index[answered])
    named = [(name, "group") for name in spec.group_columns]
    for name, argument in [*named, (spec.cluster, "cluster"), (spec.strata, "strata")]:
        if name is not None:
            check_codes(table[name][answered], argument)


def check_limits(coding: Coding, frame: pd.DataFrame, table: pd.DataFrame) -> None:
    """Refuse a limit that says only whether a row is censored. `frame` has the user's own types."""
    for k in range(len(coding.terms)):
        for name in (limit for limit in coding.spec.limits(k) if isinstance(limit, str)):
            response = table[recorded_column(coding, k)]
            is_boolean = infer_dtype(frame[find_column(frame, name)]) == "boolean"
            if is_boolean or _marks_rows(table[name], response):
                raise ValueError(
                    f"censored= takes limits, but {name!r} holds only true and false, or 1 and 0. "
                    "Give the limit as a number, or as a column such as "
                    f"data[{response.name!r}].where(data[{name!r}] == 1)."
                )


def _marks_rows(limit: pd.Series, response: pd.Series) -> bool:
    """Tell a flag from real limits of 0 and 1: some responses, but not all, equal a real 1."""
    is_one = limit == 1
    if not limit.dropna().isin([0, 1]).all() or is_one.all() or not is_one.any():
        return False
    return (response[is_one].dropna() == 1).nunique() < 2


def require_identified(panel: Panel) -> None:
    coding = panel.coding
    for k, encoder in enumerate(coding.covariates):
        y = panel.data.y[panel.data.response == k]
        free = encoder.unpenalised  # a penalty holds the others
        factor = panel.factor[:, np.take(coding.places(k), free)]
        require_full_rank(factor, len(y), [encoder.labels[j] for j in free], "the formula")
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
    n_clusters = panel.sampling.cluster.max() + 1
    if spec.random_cluster and not 3 <= n_clusters < len(panel.units):
        raise ValueError(
            f"random_cluster= needs three clusters or more, and some with several units; "
            f"{spec.cluster!r} has {n_clusters:,} for {len(panel.units):,} units. Check cluster= "
            f"and group=, or enter C({spec.cluster}) as a fixed term."
        )
