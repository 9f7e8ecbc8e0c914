"""Where the chain goes over several steps."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_count, is_list
from lqmix_pm.data.table import Table
from lqmix_pm.model.averages import summed_powers
from lqmix_pm.model.layout import PARTNER, Values
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import SHARE, Quantities, Range

from .covariates import latent_design


def transition_table(
    result: Estimate, steps: int | Sequence[int], at: Table | None, level: float
) -> pd.DataFrame:
    counts = [check_count("steps", each) for each in np.ravel(np.array(steps, object))]
    gamma, states = _reader(result, "gamma", at), result.layout.coords["state"]

    def powers(values: Values) -> Floats:
        found = np.stack([np.linalg.matrix_power(gamma(values), k) for k in counts], axis=-3)
        return found.reshape(*found.shape[:-3], -1)

    index = pd.MultiIndex.from_product(
        [counts, states, states], names=["steps", "state", "next_state"]
    )
    table = Quantities.of(result, *result.of_values(powers), SHARE).table(
        index, level, "percentile"
    )
    return table if is_list(steps) else table.droplevel("steps")


def time_table(result: Estimate, horizon: int, at: Table | None, level: float) -> pd.DataFrame:
    gamma, delta = (_reader(result, name, at) for name in ("gamma", "delta"))
    horizon, states = check_count("horizon", horizon), result.layout.coords["state"]

    def times(values: Values) -> Floats:
        by_start = summed_powers(gamma(values), horizon)
        found = np.concatenate([delta(values)[..., None, :] @ by_start, by_start], axis=-2)
        return found.reshape(*found.shape[:-2], -1)

    index = pd.MultiIndex.from_product([["any", *states], states], names=["first_state", "state"])
    found = Quantities.of(result, *result.of_values(times), Range(0, horizon))
    return found.table(index, level, "percentile")


def _reader(result: Estimate, name: str, at: Table | None) -> Callable[[Values], Floats]:
    """Return a function for these probabilities: the panel's average, or those `at` covariates."""
    if result.coding.spec.m == 1:
        raise ValueError("This model has no hidden states. Fit it with random_tv= and m=.")
    if at is not None and not {"initial", "transition"} & set(result.coding.latent):
        raise ValueError("at= sets the covariates of initial= and transition=, and there are none.")
    if at is None or PARTNER[name] not in result.coding.latent:
        return lambda values: values[name]
    design = latent_design(result, PARTNER[name], at)[1]
    if len(design) != 1:
        raise ValueError(f"at= must have one row, such as {{'trt': [1]}}; it has {len(design)}.")
    return lambda values: softmax(values[PARTNER[name]] @ design[0], axis=-1)
