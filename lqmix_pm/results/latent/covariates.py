"""What covariates do to the latent probabilities."""

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.special import softmax

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import Table, as_frame, require_complete, select_columns
from lqmix_pm.model.rates import generators
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import SHARE, Quantities
from lqmix_pm.results.inference.uncertainty import coefficient_table


def odds_ratios(result: Estimate, level: float, method: str) -> pd.DataFrame:
    coding = result.coding
    names = [name for name in coding.latent if not (name == "transition" and coding.has_rates)]
    if not (names := names + ["dropout"] * ("dropout" in result.layout.dims)):
        if coding.latent or coding.follow_up:
            raise ValueError("This model has no odds. Call rate_ratios() or hazard_ratios().")
        which_formula(result, None)
    return _ratios(result, names, "odds_ratio", level, method)


def rate_ratios(result: Estimate, level: float, method: str) -> pd.DataFrame:
    if not (result.coding.has_rates and "transition" in result.coding.latent):
        raise ValueError('Rate ratios need occasions="continuous", and covariates in transition=.')
    return _ratios(result, ["transition"], "rate_ratio", level, method)


def hazard_ratios(result: Estimate, level: float, method: str) -> pd.DataFrame:
    if result.coding.follow_up is None:
        raise ValueError("Hazard ratios need followed_until=, the end of each unit's follow-up.")
    return _ratios(result, ["hazard"], "hazard_ratio", level, method)


def _ratios(
    result: Estimate, names: list[str], word: str, level: float, method: str
) -> pd.DataFrame:
    table = coefficient_table(result, level, method)
    table = table[table["parameter"].isin(names)]
    table = table[table["term"] != "Intercept"]
    scaled = {
        name: np.exp(table[name].clip(-700, 700))
        for name in ("estimate", "lower", "upper")
        if name in table
    }
    table = table.assign(**scaled).drop(
        columns=["se", "z", "p", "p_positive", "r_hat", "ess"], errors="ignore"
    )
    return table.dropna(axis=1, how="all").rename(columns={"estimate": word})


def which_formula(result: Estimate, of: str | None) -> str:
    names = list(result.coding.latent)
    if not names:
        raise ValueError(
            "This model has no latent covariates. Fit it with membership=, initial= or transition=."
        )
    if of is None and len(names) == 1:
        return names[0]
    check_choice("of", of, names)
    return str(of)


def latent_design(result: Estimate, name: str, at: Table) -> tuple[pd.DataFrame, Floats]:
    """Return the covariates of one latent formula, and their (row, term) design."""
    encoder = result.coding.latent[name]
    table = select_columns(as_frame(at), dict.fromkeys(encoder.columns, name))
    for column in table:
        require_complete(table[column], "covariate")
    return table, encoder.encode(table, None)[0]


def probabilities_at(
    result: Estimate, at: Table, of: str | None, level: float
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Return the covariates and the results: a row for each row of `at` and each class or move."""
    name = which_formula(result, of)
    (table, design), classes = latent_design(result, name, at), result.layout.dims[name][:-1]

    def probability(logits: Floats) -> Floats:
        if name == "transition" and result.coding.has_rates:  # over one unit of time
            return expm(generators(np.moveaxis(logits @ design.T, -1, -3))).clip(0, 1)
        return np.moveaxis(softmax(logits @ design.T, axis=-2), -1, -len(classes) - 1)

    estimate, draws = result.of_values(lambda values: probability(values[name]))
    row, *places = (index.ravel() for index in np.indices(estimate.shape))
    results: dict[str, np.ndarray] = {
        dim: place + 1 for dim, place in zip(classes, places, strict=True)
    }
    results["probability"] = estimate.ravel()
    if draws is not None:
        bounds = Quantities.of(result, estimate, draws, SHARE).interval(level, "percentile")
        results["lower"], results["upper"] = bounds.reshape(2, -1)
    return table.iloc[row].reset_index(drop=True), results
