"""Where the chain goes over several steps."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.special import softmax

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_count, is_list
from lqmix_pm.data.table import Table
from lqmix_pm.model.averages import summed_powers
from lqmix_pm.model.layout import Values
from lqmix_pm.model.rates import RATE, generators
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import SHARE, Quantities, Range

from .classes import long_run
from .covariates import latent_design


def transition_table(
    result: Estimate, steps: float | Sequence[float], at: Table | None, level: float
) -> pd.DataFrame:
    counts = [_checked(result, "steps", each) for each in np.ravel(np.array(steps, object))]
    moves, states = _reader(result, "transition", at), result.layout.coords["state"]

    def powers(values: Values) -> Floats:
        found = np.stack([over(result, moves(values), k) for k in counts], axis=-3)
        return found.reshape(*found.shape[:-3], -1)

    index = pd.MultiIndex.from_product(
        [counts, states, states], names=["steps", "state", "next_state"]
    )
    table = Quantities.of(result, *result.of_values(powers), SHARE).table(
        index, level, "percentile"
    )
    return table if is_list(steps) else table.droplevel("steps")


def time_table(result: Estimate, horizon: float, at: Table | None, level: float) -> pd.DataFrame:
    moves, delta = (_reader(result, name, at) for name in ("transition", "initial"))
    horizon, states = _checked(result, "horizon", horizon), result.layout.coords["state"]

    def times(values: Values) -> Floats:
        by_start = _time_spent(result, moves(values), horizon)
        found = np.concatenate([delta(values)[..., None, :] @ by_start, by_start], axis=-2)
        return found.reshape(*found.shape[:-2], -1)

    index = pd.MultiIndex.from_product([["any", *states], states], names=["first_state", "state"])
    found = Quantities.of(result, *result.of_values(times), Range(0, horizon))
    return found.table(index, level, "percentile")


def _checked(result: Estimate, name: str, value: object) -> float:
    if not result.coding.has_rates:
        return check_count(name, value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        unit = result.coding.time_unit
        raise ValueError(f"{name} must be a time of zero or more, in {unit}; got {value!r}.")
    return float(value)


def over(result: Estimate, moves: Floats, span: float) -> Floats:
    """Return the transition matrix over so many occasions, or under rates over so much time."""
    if result.coding.has_rates:
        return expm(moves * span).clip(0, 1)
    return np.linalg.matrix_power(moves, int(span))


def _time_spent(result: Estimate, moves: Floats, span: float) -> Floats:
    if not result.coding.has_rates:
        return summed_powers(moves, int(span))
    # The integral of a matrix exponential is a corner of a larger one (Van Loan, 1978).
    m = moves.shape[-1]
    block = np.zeros((*moves.shape[:-2], 2 * m, 2 * m))
    block[..., :m, :m], block[..., :m, m:] = moves * span, np.eye(m)
    return span * expm(block)[..., :m, m:]


def long_run_table(result: Estimate) -> pd.DataFrame:
    values, states = result.values, np.arange(1, result.coding.spec.m + 1)
    gap = result.coding.usual_gap if result.coding.has_rates else 1.0
    found = long_run(values.get(RATE.name, values.get("gamma", np.ones((1, 1)))) * gap)
    return pd.DataFrame({"state": states, **found, "expected_stay": found["expected_stay"] * gap})


def _reader(result: Estimate, name: str, at: Table | None) -> Callable[[Values], Floats]:
    """Return a function for a formula's probabilities or rates: on average, or `at` covariates."""
    if result.coding.spec.m == 1:
        raise ValueError("This model has no hidden states. Fit it with random_tv= and m=.")
    if at is not None and not {"initial", "transition"} & set(result.coding.latent):
        raise ValueError("at= sets the covariates of initial= and transition=, and there are none.")
    partner = str(result.layout.partner(name))
    if at is None or name not in result.coding.latent:
        return lambda values: values[partner]
    design = latent_design(result, name, at)[1]
    if len(design) != 1:
        raise ValueError(f"at= must have one row, such as {{'trt': [1]}}; it has {len(design)}.")
    link = generators if partner == RATE.name else partial(softmax, axis=-1)
    return lambda values: link(values[name] @ design[0])
