"""Each observation's response and covariates, as numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats, Ints, Regression
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.encoder import Encoder
from lqmix_pm.data.formula.parser import ResponseTerms
from lqmix_pm.data.table import Mask, numbers, with_columns
from lqmix_pm.data.units import unit_column

from .intervals import read_intervals
from .rank import redundant_columns


def read_responses(
    coding: Coding, table: pd.DataFrame, row: Ints, response: Ints, seen: Mask
) -> tuple[Coding, Floats, Floats | None, Floats | None]:
    """Return each observation's response, its `Extras.interval` and its limits."""
    y, outcomes, spec = np.full(len(row), np.nan), list(coding.outcomes), coding.spec
    count = len(row) if spec.censored or any(spec.rounded) else 0
    interval, limits = np.zeros((2, count)), np.full((2, count), [[-np.inf], [np.inf]])
    for k, name in enumerate(coding.responses):
        if not (mine := seen & (response == k)).any():
            continue
        if spec.has_intervals(k):
            found = read_intervals(coding, k, table.iloc[row[mine]])
            y[mine], interval[:, mine], limits[:, mine], outcomes[k] = found
            continue
        if name in table:
            numbers(table[name], "response")
        values, outcomes[k] = encode_rows(coding, outcomes[k], table, row[mine])
        if values.shape[1] != 1:
            raise ValueError(f"The response {name!r} must be one column of numbers.")
        y[mine] = values[:, 0]
    coding = replace(coding, outcomes=tuple(outcomes))
    return coding, y, interval if interval.any() else None, limits if spec.censored else None


def read_regression(
    coding: Coding, table: pd.DataFrame, row: Ints, response: Ints, y: Floats
) -> tuple[Coding, Regression]:
    matrices, covariates = [], []
    for k, encoder in enumerate(coding.covariates):
        mine = response == k
        is_blank = not encoder.labels
        matrix, encoder = encode_rows(coding, encoder, table, row[mine])
        if is_blank and (spare := _made_random(coding.terms[k], encoder, matrix)):
            matrix, encoder = np.delete(matrix, spare, axis=1), encoder.without(spare)
        matrices.append(matrix)
        covariates.append(encoder)

    coding = replace(coding, covariates=tuple(covariates))
    design = np.zeros((len(coding.columns), len(row)))
    masks = [response == k for k in range(len(matrices))] if len(matrices) > 1 else [slice(None)]
    for target, column in zip(design, coding.columns, strict=True):
        target[masks[column.response]] = matrices[column.response][:, column.position]
    fixed, tc, _ = coding.blocks
    return coding, Regression(y, design, len(fixed), len(tc), response, np.array(coding.spec.qtl))


def _made_random(terms: ResponseTerms, encoder: Encoder, matrix: Floats) -> list[int]:
    """Return the fixed columns that random terms replace, as the slope on t does one of bs(t)."""
    random, free = [*terms.random, *terms.cluster], encoder.unpenalised
    slopes = [term for term in random if term.columns]
    candidates: list[int] = []
    for term in terms.terms if slopes else ():
        own = set(term.columns)
        if term not in random and any(set(slope.columns) <= own for slope in slopes):
            candidates += places if len(places := encoder.positions([term])) > 1 else []
    if not candidates:
        return []
    among_free = (
        [free.index(place) for place in each if place in free]
        for each in (candidates, encoder.positions(slopes))
    )
    return [free[j] for j in redundant_columns(matrix[:, free], *among_free)]


def encode_rows(
    coding: Coding, encoder: Encoder, table: pd.DataFrame, row: Ints
) -> tuple[Floats, Encoder]:
    """Encode each row once, however many observations share it, and in the panel's order."""
    spec, (which, distinct) = coding.spec, pd.factorize(row)
    rows = table[encoder.columns].iloc[distinct]
    if not encoder.labels and spec.time in rows and coding.calendar is not None:
        encoder.check(rows)
        rows = with_columns(rows, {spec.time: coding.calendar.in_order(rows[spec.time])})
    has_units = spec.group is not None and encoder.needs_units
    units = unit_column(spec, table).iloc[distinct] if has_units else None
    matrix, encoder = encoder.encode(rows, units)
    return (matrix if len(distinct) == len(row) else matrix[which]), encoder
