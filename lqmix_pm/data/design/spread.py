"""What an error's law may depend on: covariates of its spread, and the time since the last one."""

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Chains, ErrorDesign, Floats, Ints, Regression
from lqmix_pm.data.coding import Coding, Column
from lqmix_pm.data.formula.parser import one_sided
from lqmix_pm.data.formula.terms import ONE
from lqmix_pm.data.table import listing

INTERCEPT = -1  # the position of a spread's intercept, which need not be in the model
_BENDS = 4  # of a smooth. Data show a spread less sharply than a mean.


def spread_columns(coding: Coding) -> list[Column]:
    """Return the columns of `sigma=`. A response that has any has an intercept before them."""
    columns = []
    for k, encoder in enumerate(coding.covariates):
        text = coding.spec.spread[k] if coding.spec.spread else None
        terms = encoder.terms if text is None else one_sided("sigma", text, coding.uses(), True)
        is_default = text is None
        terms = [t for t in terms if t != ONE and not (is_default and t in encoder.summaries)]
        if lacking := [str(term) for term in terms if term not in encoder.terms]:
            raise ValueError(
                f"sigma={text!r} holds {listing(lacking)}, which the formula of "
                f"{coding.responses[k]!r} lacks. What moves the spread also moves the quantiles, "
                "so add it to the formula."
            )
        rough = {
            place
            for smooth in encoder.smooths
            for place, order in zip(smooth.positions, smooth.order, strict=True)
            if order > _BENDS
        }
        places = (place for place in encoder.positions(terms) if place not in rough)
        own = [Column(k, place, encoder.labels[place]) for place in places]
        columns += [Column(k, INTERCEPT, "Intercept"), *own] if own else []
    return columns


def error_design(coding: Coding, data: Regression, chains: Chains, clock: Floats) -> ErrorDesign:
    chosen = spread_columns(coding)
    columns = np.empty((len(chosen), len(data.y)))
    for target, column in zip(columns, chosen, strict=True):
        is_intercept = column.position == INTERCEPT
        target[:] = (
            data.response == column.response
            if is_intercept
            else data.design[coding.place_of[column]]
        )
    return ErrorDesign(columns, clock, *look_back(chains, data.response, clock, ~np.isnan(data.y)))


def look_back(
    chains: Chains, response: Ints, clock: Floats, known: NDArray[np.bool_]
) -> tuple[Ints, Ints, Floats]:
    """Return `ErrorDesign`'s `back`, `lag` and `lags`, counting only the `known` observations."""
    place, last = np.arange(len(clock)), np.full(len(clock), -1)
    for k in range(response.max() + 1):
        latest = np.maximum.accumulate(np.where(known & (response == k), place, -1))
        last[1:] = np.where(response[1:] == k, latest[:-1], last[1:])
    has_last = last >= np.repeat(chains.first[:-1], np.diff(chains.first))
    lags, lag = np.unique(np.where(has_last, clock - clock[last], np.inf), return_inverse=True)
    return np.where(has_last, place - last, 0), lag, lags
