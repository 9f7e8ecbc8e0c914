"""What covariates do to the latent probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..data.specification import LATENT_FORMULAS, check_choice
from ..data.table import as_frame, require_complete, select_columns
from .record import FitRecord
from .uncertainty import coefficient_table, interval


def odds_ratios(record: FitRecord, level: float, method: str) -> pd.DataFrame:
    which_formula(record, None, any_will_do=True)
    table = coefficient_table(record, level, method)
    table = table[table["parameter"].isin(LATENT_FORMULAS) & (table["term"] != "Intercept")]
    scaled = {
        name: np.exp(table[name].clip(-700, 700))
        for name in ("estimate", "lower", "upper")
        if name in table
    }
    table = table.assign(**scaled).drop(columns=["se", "z", "p"], errors="ignore")
    return table.dropna(axis=1, how="all").rename(columns={"estimate": "odds_ratio"})


def which_formula(record: FitRecord, of: str | None, any_will_do: bool = False) -> str:
    names = list(record.labels.coding.latent)
    if not names:
        raise ValueError(
            "This model has no latent covariates. Fit it with membership=, initial= or transition=."
        )
    if of is None and (len(names) == 1 or any_will_do):
        return names[0]
    check_choice("of", of, names)
    return str(of)


def probabilities_at(
    record: FitRecord, at: Any, of: str | None, level: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the covariates and the results: a row for each row of `at` and each class or move."""
    name = which_formula(record, of)
    encoder, classes = record.labels.coding.latent[name], record.labels.dims[name][:-1]
    table = select_columns(as_frame(at), dict.fromkeys(encoder.columns, name))
    for column in table:
        require_complete(table[column], "covariate")
    design, _ = encoder.encode(table, None)

    def probability(logits: Any) -> Any:
        return np.moveaxis(softmax(logits @ design.T, axis=-2), -1, -len(classes) - 1)

    estimate = probability(record.values[name])
    row, *places = (index.ravel() for index in np.indices(estimate.shape))
    results = {dim: place + 1 for dim, place in zip(classes, places, strict=True)}
    results["probability"] = estimate.ravel()
    if record.has_draws:
        bounds = interval(estimate, probability(record.draws[name]), level, "percentile")
        results["lower"], results["upper"] = bounds.reshape(2, -1)
    return table.iloc[row].reset_index(drop=True), results
